"""`tune`: searches for settings, has them reviewed, explains the result, and writes the run folder."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from psstune.base.errors import InputError, with_warnings
from psstune.base.files import write_atomically
from psstune.base.output import Record, csv_text, json_text
from psstune.commands import run_folder
from psstune.commands.init import first_study
from psstune.commands.loading import load_study, search_overrides
from psstune.commands.run_folder import RunFolder
from psstune.design.formulation import check_tunable
from psstune.design.optimizer_choice import resolve_optimizer, with_options
from psstune.design.setup import Setup, set_up
from psstune.optimizers.interface import Options
from psstune.optimizers.search import Optimizer
from psstune.reviewing.examiner import Examiner
from psstune.reviewing.verdict import RESULT_FORMAT, filled, provenance
from psstune.running import checkpoint
from psstune.running.workers import Progress, Workers
from psstune.simulator.grid.known_defects import stock_eig_warnings
from psstune.study.reader import Source, StudySource
from psstune.study.schema import OptimizerChoice, Study
from psstune.study.writer import study_text
from psstune.tuning.assessment import Objective, with_objective
from psstune.tuning.choosing.chooser import Chooser, check_choosable
from psstune.tuning.result import TuneResult
from psstune.tuning.run import Run
from psstune.tuning.searcher import Searcher
from psstune.tuning.steps import (
    chosen_and_searched,
    fewest_searched,
    result_of,
    searched,
    study_with,
    tried_first,
)

_HISTORY_COLUMNS = ("evaluations", "best_objective")


def tune(
    study: StudySource,
    *,
    optimizer: str | Optimizer | None = None,
    options: Mapping[str, object] | None = None,
    objective: Objective | None = None,
    seed: int | None = None,
    max_evaluations: int | None = None,
    target: float | None = None,
    out: Source | None = None,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> TuneResult:
    """Find settings, and give the verdict on them. With `out`, write the run folder there.

    Without a [[stabilizer]] table it chooses the units too, and a case gets the study that `init` writes.
    `options` are the optimizer's, over those in the study. `objective` is minimized in the place of its own.
    """
    overrides, folder = search_overrides(seed, max_evaluations), None if out is None else Path(out)
    setup = set_up(with_options(first_study(load_study(study), None, target, Workers(1)), optimizer, options))
    setup = with_objective(setup, objective)
    if resume and (folder is None or not run_folder.unfinished_in(folder)):
        raise InputError(
            "there is no checkpoint to resume from; a finished run keeps none", file=str(out or "--out")
        )
    with (
        run_folder.claimed(folder, setup, overwrite, resume, report) if folder else nullcontext() as run,
        with_warnings(setup.warnings),
        Workers(workers, scheduler, progress) as pool,
    ):
        place = run.path if run else None
        if run and report:
            pool.expect("psstune.report.page")
        (check_tunable if setup.sites else check_choosable)(setup)
        method, choice = _chosen_optimizer(setup.study, optimizer, overrides, place if resume else None)
        result = _tuned(setup, method, objective, choice, place, resume, bool(run and report), pool)
        result = replace(result, study=setup.study.model_copy(update={"optimizer": choice}))
        if run:
            result = _written(setup, result, run, report, pool)
    return replace(result, folder=folder)


def _chosen_optimizer(
    study: Study, optimizer: str | Optimizer | None, overrides: Record, resumed: Path | None
) -> tuple[Optimizer, OptimizerChoice]:
    """Give the optimizer and its whole table. A run that is resumed keeps its own, unless told otherwise."""
    if resumed:
        recorded = checkpoint.read_header(resumed / run_folder.CHECKPOINT)["optimizer"]
        optimizer = optimizer or recorded["name"]
        overrides = {key: recorded[key] for key in ("seed", "max_evaluations")} | overrides
    name, method = resolve_optimizer(study, optimizer)
    common = (
        study.optimizer.model_dump(include=set(OptimizerChoice.model_fields)) | overrides | {"name": name}
    )
    options: Record = method.model_dump(exclude_none=True) if isinstance(method, Options) else {}
    return method, OptimizerChoice.model_validate(common | options)


def _tuned(
    setup: Setup,
    method: Optimizer,
    objective: Objective | None,
    choice: OptimizerChoice,
    folder: Path | None,
    resume: bool,
    for_report: bool,
    workers: Workers,
) -> TuneResult:
    started, study = time.perf_counter(), setup.study.model_copy(update={"optimizer": choice})
    examiner = Examiner(setup, workers)
    with run_folder.journal_of(setup, folder, resume, choice) as journal:
        searcher = Searcher(method, choice, study.goal, workers, journal)
        if not setup.sites:
            search = partial(chosen_and_searched, Chooser(examiner, searcher.keep), searcher)
        elif study.goal.is_on_modes and (kept := tried_first(examiner)):
            search = partial(replace, kept)
        elif study.goal.prefer == "fewest" and study.goal.modes == "all" and study.goal.is_on_modes:
            chooser = Chooser(examiner, searcher.keep)
            search = partial(fewest_searched, Run(examiner, searcher), chooser, examiner)
        else:
            search = partial(searched, Run(examiner, searcher, objective), examiner)
    try:
        found = search()
    finally:
        _write_unfinished(folder, searcher, study, setup.input_records)
    result = result_of(found, searcher, for_report)
    return replace(
        result,
        warnings=[*result.warnings, *journal.warnings],
        seconds=round(time.perf_counter() - started, 2),
    )


def _written(setup: Setup, result: TuneResult, run: RunFolder, report: bool, workers: Workers) -> TuneResult:
    """Write the run folder. The settings come before the report, whose failure must not lose them."""
    if not setup.case.follows_psse:
        stock = stock_eig_warnings(setup.with_settings(result.settings).case)
        result = replace(result, warnings=[*result.warnings, *stock])
    run_folder.write_settings(run.path, result.settings, finished=True)
    run_folder.write_tuned_case(run.path, setup.cases, result.settings)
    if result.work is not None:
        text = study_text(
            study_with(setup.study, [each.option for each in result.work]), run.replacement.folder
        )
        write_atomically(
            run.path / run_folder.STUDY, f"# The work that tune chose, to edit and run again.\n{text}"
        )
    write_atomically(run.path / "history.csv", csv_text(_HISTORY_COLUMNS, result.history))
    write_atomically(run.path / "result.json", json_text(result.to_dict()))  # which says that it is finished
    if report:
        from psstune.report.page import write_report

        try:
            with run.for_report() as folder:
                write_report(folder, result, workers)
        except Exception as error:
            words = f"The report could not be written, but the results are: {error}"
            result = replace(result, warnings=[words, *result.warnings])
            write_atomically(run.path / "result.json", json_text(result.to_dict()))
    return result


def _write_unfinished(folder: Path | None, searcher: Searcher, study: Study, inputs: Record) -> None:
    if folder is None or not (settings := searcher.best_settings):
        return
    run_folder.write_settings(folder, settings, finished=False)
    summary = {
        "format": RESULT_FORMAT,
        "finished": False,
        "goal_met": False,
        "evaluations": searcher.evaluations,
        "seed": study.optimizer.seed,
        "warnings": ["The run is unfinished: ANDES has not confirmed these settings."],
        "settings": [filled(setting) for setting in settings],
    }
    write_atomically(folder / "result.json", json_text(summary | provenance(study, inputs)))
    write_atomically(folder / "history.csv", csv_text(_HISTORY_COLUMNS, searcher.history_up_to(None)))
