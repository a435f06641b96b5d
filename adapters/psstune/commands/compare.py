"""`compare`: seeded runs of several optimizers at one budget."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from psstune.base.errors import InputError, with_warnings
from psstune.commands.loading import load_study, search_overrides
from psstune.commands.out_folder import checked_replacement
from psstune.design.optimizer_choice import resolve_optimizer
from psstune.design.setup import set_up
from psstune.optimizers.search import Optimizer
from psstune.running.workers import Progress, Workers
from psstune.study.reader import Source, StudySource
from psstune.tuning import comparison


def compare(
    study: StudySource,
    optimizers: Sequence[str | Optimizer] | Mapping[str, str | Optimizer],
    *,
    runs: int = 10,
    seed: int | None = None,
    max_evaluations: int | None = None,
    out: Source | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> comparison.CompareResult:
    """Seeded runs of each optimizer at one budget. A mapping gives them names of your own."""
    overrides, setup = search_overrides(seed, max_evaluations), set_up(load_study(study))
    if isinstance(optimizers, Mapping):
        resolved = [(name, resolve_optimizer(setup.study, each)[1]) for name, each in optimizers.items()]
    else:
        resolved = [resolve_optimizer(setup.study, each) for each in optimizers]
    if not resolved or len(dict(resolved)) < len(resolved):
        raise InputError("give one or more optimizers to compare, each once")
    if out is not None:
        replacement = checked_replacement(Path(out), "compare", comparison.FILES, setup.files, overwrite)
    with with_warnings(setup.warnings), Workers(workers, scheduler, progress) as pool:
        result = comparison.compare(setup, dict(resolved), runs, overrides, pool)
    if out is not None:
        from psstune.report import figures
        from psstune.report.style import save

        with replacement.writing() as folder:
            result.write(folder)
            save(lambda: figures.comparison(result), folder / "convergence")
    return result
