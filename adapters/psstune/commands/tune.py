"""`tune`: searches for settings, has them reviewed, explains the result, and writes the run folder."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from psstune.analysis.as_given import modes_as_given
from psstune.base.errors import InputError, with_warnings
from psstune.base.files import write_atomically
from psstune.base.output import Record, csv_text, json_text
from psstune.commands import run_folder
from psstune.commands.loading import search_overrides, with_stabilizers
from psstune.commands.run_folder import RunFolder
from psstune.design.formulation import check_tunable
from psstune.design.goal import as_users_read_it, tuning_listing
from psstune.design.optimizer_choice import resolve_optimizer, with_options
from psstune.design.setup import Setup, set_up
from psstune.optimizers.interface import Options
from psstune.optimizers.search import Optimizer
from psstune.reviewing.examination import Examiner
from psstune.reviewing.verdict import RESULT_FORMAT, filled, provenance, review
from psstune.running import checkpoint
from psstune.running.workers import Progress, Workers
from psstune.simulator.grid.known_defects import stock_eig_warnings
from psstune.study.reader import Source, StudySource
from psstune.study.schema import OptimizerChoice, Study
from psstune.tuning import present
from psstune.tuning.bounds import value_warnings
from psstune.tuning.explanation import explain
from psstune.tuning.model_check import confirmed_mismatch
from psstune.tuning.result import TuneResult
from psstune.tuning.run import Run
from psstune.tuning.searcher import Searcher

_HISTORY_COLUMNS = ("evaluations", "best_objective")


def tune(
    study: StudySource,
    *,
    optimizer: str | Optimizer | None = None,
    options: Mapping[str, object] | None = None,
    seed: int | None = None,
    max_evaluations: int | None = None,
    out: Source | None = None,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> TuneResult:
    """Find settings, and give the verdict on them. With `out`, write the run folder there.

    `options` are the optimizer's, over those in the study.
    """
    overrides, folder = search_overrides(seed, max_evaluations), None if out is None else Path(out)
    setup = set_up(with_options(with_stabilizers(study), optimizer, options))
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
        check_tunable(setup)
        method, choice = _chosen_optimizer(setup.study, optimizer, overrides, place if resume else None)
        result = _tuned(setup, method, choice, place, resume, bool(run and report), pool)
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
    choice: OptimizerChoice,
    folder: Path | None,
    resume: bool,
    for_report: bool,
    workers: Workers,
) -> TuneResult:
    started, study = time.perf_counter(), setup.study.model_copy(update={"optimizer": choice})
    sites, examiner = {site.generator: site for site in setup.sites}, Examiner(setup, workers)
    with run_folder.journal_of(setup, folder, resume, choice) as journal:
        before = modes_as_given(setup, tuning_listing(study.goal), list(sites), workers)
        searcher = Searcher(method, choice, study.goal, workers, journal)
        run = Run(examiner, before, searcher, choice.stop_at_goal)
    try:
        outcome = run.find()
    finally:
        _write_unfinished(folder, searcher, study, setup.input_records)

    searched = outcome.design.settings
    mismatch, remarks = confirmed_mismatch(run.formulation, outcome.searched, examiner.examine(searched))
    settings = present.better_settings(run.formulation, examiner, searched)
    changed = [each.generator for each in settings if each != sites[each.generator].present]
    found = review(examiner, settings, changed, for_report)
    explanation = explain(run.formulation, outcome, found, run.stops_at_goal)
    remarks += [] if settings == searched else [present.KEPT]
    warnings = [*explanation.findings, *remarks, *found.warnings, *value_warnings(setup.sites, settings)]
    return TuneResult(
        **vars(replace(found, study=study, warnings=list(dict.fromkeys([*warnings, *journal.warnings])))),
        sites=sites,
        explanation=explanation,
        evaluations=searcher.evaluations,
        seconds=round(time.perf_counter() - started, 2),
        history=_history(searcher, study, found.examination.objective),
        mismatch=mismatch,
    )


def _written(setup: Setup, result: TuneResult, run: RunFolder, report: bool, workers: Workers) -> TuneResult:
    """Write the run folder. The settings come before the report, whose failure must not lose them."""
    if not setup.case.follows_psse:
        stock = stock_eig_warnings(setup.with_settings(result.settings).case)
        result = replace(result, warnings=[*result.warnings, *stock])
    run_folder.write_settings(run.path, result.settings, finished=True)
    run_folder.write_tuned_case(run.path, setup.cases, result.settings)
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


def _history(searcher: Searcher, study: Study, judged: float | None = None) -> list[tuple[int, float]]:
    """The search leaves stuck modes out, so its figures are capped by the verdict's, which comes last."""
    rows = [(count, objective) for count, objective in searcher.history if count < searcher.evaluations]
    if judged is not None:
        rows = [(count, max(objective, judged)) for count, objective in rows]
    if judged is not None or searcher.history:
        rows.append((searcher.evaluations, searcher.history[-1][1] if judged is None else judged))
    return [(count, as_users_read_it(study.goal, objective)) for count, objective in rows]


def _write_unfinished(folder: Path | None, searcher: Searcher, study: Study, inputs: Record) -> None:
    if folder is None or searcher.best is None:
        return
    settings = searcher.best.mapping.settings(searcher.best.vector)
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
    write_atomically(folder / "history.csv", csv_text(_HISTORY_COLUMNS, _history(searcher, study)))
