"""`compare`: seeded runs of several optimizers at one budget."""

import numbers
from collections.abc import Mapping, Sequence
from pathlib import Path

from psstune.base import limits
from psstune.base.errors import InputError, with_warnings
from psstune.base.files import write_atomically
from psstune.base.output import json_text, records_csv
from psstune.base.text import file_stems
from psstune.commands.loading import load_study, search_overrides
from psstune.commands.out_folder import checked_replacement
from psstune.design.optimizer_choice import resolve_optimizer, with_options
from psstune.design.setup import set_up
from psstune.optimizers.search import Optimizer
from psstune.running.workers import Progress, Workers
from psstune.study.reader import Source, StudySource
from psstune.study.schema import Study
from psstune.study.settings import settings_csv
from psstune.tuning import comparison
from psstune.tuning.assessment import Objective, with_objective
from psstune.tuning.comparison import CompareResult

Entry = str | Optimizer | tuple[str, Mapping[str, object]]
_FIGURE, _PDF, _TABLE = "convergence", "figures/convergence.pdf", "tables/summary.tex"


def compare(
    study: StudySource,
    optimizers: Sequence[Entry] | Mapping[str, Entry],
    *,
    objective: Objective | None = None,
    runs: int = 10,
    seed: int | None = None,
    max_evaluations: int | None = None,
    out: Source | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> CompareResult:
    """Make seeded runs of each optimizer at one budget. A dict gives them labels of your own.

    An optimizer is a name, a function, or a pair of a name and its options.
    """
    if not isinstance(runs, numbers.Integral) or not 1 <= runs <= limits.RUNS:
        raise InputError(f"the number of runs must be from 1 to {limits.RUNS:,}, not {runs!r}")
    overrides = search_overrides(seed, max_evaluations)
    setup = with_objective(set_up(load_study(study)), objective)
    labelled = _labelled(setup.study, optimizers)
    best = [f"best/{stem}.csv" for stem in file_stems(list(labelled))]
    if out is not None:
        names = ["runs.csv", "summary.csv", _TABLE, "histories.csv", "comparison.json", *best]
        names += [f"{_FIGURE}.svg", f"{_FIGURE}.png", _PDF]
        replacement = checked_replacement(Path(out), "compare", names, setup.files, overwrite)
    with with_warnings(setup.warnings), Workers(workers, scheduler, progress) as pool:
        result = comparison.compare(setup, labelled, objective, runs, overrides, pool)
    if out is not None:
        with replacement.writing() as folder:
            _write(folder, result, best)
    return result


def _labelled(study: Study, given: Sequence[Entry] | Mapping[str, Entry]) -> dict[str, Optimizer]:
    if isinstance(given, str) or not isinstance(given, Sequence | Mapping):
        raise InputError(f'optimizers must be a list or a dict, such as ["pso", "de"], not {given!r:.60}')
    if isinstance(given, Mapping):
        pairs = [(label, _resolved(study, each)[1]) for label, each in given.items()]
    else:
        pairs = [_resolved(study, each) for each in given]
    if odd := [label for label, _ in pairs if not isinstance(label, str) or not label.strip()]:
        raise InputError(f"an optimizer's label must be some text, not {odd[0]!r:.60}")
    if not pairs or len(dict(pairs)) < len(pairs):
        raise InputError("give one or more optimizers to compare, each once; a dict gives them labels")
    return dict(pairs)


def _resolved(study: Study, entry: object) -> tuple[str, Optimizer]:
    match entry:
        case (str(name), Mapping() as options):
            return resolve_optimizer(with_options(study, name, options), name)
        case _ if isinstance(entry, str) or callable(entry):
            return resolve_optimizer(study, entry)
    raise InputError(
        f"an optimizer is a name, a function, or a pair of a name and its options, not {entry!r:.60}"
    )


def _write(folder: Path, result: CompareResult, best: Sequence[str]) -> None:
    from psstune.report import figures, paper_tables
    from psstune.report.style import FOR_PAPERS, rendered, write

    record = result.to_dict()
    write_atomically(folder / "runs.csv", records_csv(record["runs"]))
    write_atomically(folder / "summary.csv", records_csv(record["optimizers"]))
    write_atomically(folder / _TABLE, paper_tables.of_optimizers(result).latex())
    write_atomically(folder / "histories.csv", records_csv(result.histories()))
    write_atomically(folder / "comparison.json", json_text(record))
    for name, settings in zip(best, result.best.values(), strict=True):
        write_atomically(folder / name, settings_csv(settings))
    files = rendered(lambda: figures.comparison(result), FOR_PAPERS)
    write_atomically(folder / _PDF, files.pop("pdf"))
    write(files, folder / _FIGURE)
