"""The public functions. Each command is a thin shell over one of them; docs/python.md describes them.

A `study` is a study file, a bundled name, a dict of its tables, or what `load_study` returns; a case alone
also does, except for tuning. `settings` is a settings file, a run folder, a bundled name, or a sequence of
`Setting`.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from psstune.base.errors import InputError, with_warnings
from psstune.base.files import write_atomically
from psstune.base.output import Record, json_text
from psstune.base.result import Result
from psstune.commands import acceptance as acceptance_command
from psstune.commands import check as checking
from psstune.commands import linearize as linearization
from psstune.commands import margins as margins_command
from psstune.commands import modes as modes_command
from psstune.commands import reproduce as reproduction
from psstune.commands import run_folder
from psstune.commands import screen as screening
from psstune.commands import simulate as simulation
from psstune.commands import sites as siting
from psstune.commands import tune as tuning
from psstune.commands.init import InitResult, propose_study
from psstune.commands.init_unit import propose_unit_study
from psstune.commands.out_folder import check_file, checked_replacement
from psstune.design.formulation import Formulation
from psstune.design.optimizer_choice import resolve_optimizer, with_options
from psstune.design.problem import Problem as Problem
from psstune.design.setup import SettingsSource, Setup, set_up
from psstune.optimizers.search import Optimizer
from psstune.optimizers.search import Search as Search
from psstune.records import fit as fitting
from psstune.records import validation as validation
from psstune.running.workers import Progress, Workers
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study import settings_reader
from psstune.study.reader import LoadsSource, Source, StudySource, read_study, with_loads
from psstune.study.schema import Study
from psstune.study.settings import Setting as Setting
from psstune.tuning import comparison as comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def load_study(
    source: StudySource,
    *,
    dyr: Source | None = None,
    ignore_models: Sequence[str] = (),
    hz: float | None = None,
    loads: LoadsSource | None = None,
) -> Study:
    """The study in a file or under a bundled name. A case alone gives a study with one scenario."""
    study = read_study(source, dyr, ignore_models, hz, STABILIZER_MODELS, set_up)
    return with_loads(study, loads) if loads else study


@contextmanager
def _working_on(
    study: StudySource, workers: int | None, progress: Progress | None, scheduler: str | None = None
) -> Iterator[tuple[Setup, Workers]]:
    setup = set_up(load_study(study))
    with with_warnings(setup.warnings), Workers(workers, scheduler, progress) as pool:
        yield setup, pool


def read_settings(source: Source) -> tuple[Setting, ...]:
    """The settings in a CSV or xlsx file, in a run folder, or under a bundled name."""
    settings, remarks = settings_reader.read_settings(source, STABILIZER_MODELS)
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    return settings


def check(
    study: StudySource, *, workers: int | None = None, progress: Progress | None = None
) -> checking.CheckResult:
    """What was read, what was approximated, and whether each scenario solves and starts at rest."""
    with Workers(workers, progress=progress) as pool:
        return checking.check(load_study(study), pool)


def init(
    case: StudySource | None = None,
    out: Source | None = None,
    *,
    mva: float | None = None,
    hz: float | None = None,
    dyr: Source | None = None,
    sheets: Sequence[str] = (),
    ignore_models: Sequence[str] = (),
    unit: str | int | None = None,
    model: str | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> InitResult:
    """Write a commented study for a case, ready to tune. With `unit`, it is of that generator alone.

    Without a case it is of one unit of this `mva` and `hz`: from `dyr`, or with these `sheets` to fill in.
    """
    if out is None:
        raise InputError("give the study file to write", "out")
    path, generator = Path(out), None if unit is None else str(unit)
    if case is None:
        with Workers(workers, progress=progress) as pool:
            result = propose_unit_study(
                path, mva, hz, dyr, generator, sheets, ignore_models, model, overwrite, pool
            )
        write_atomically(path, result.text)
        return result
    if mva is not None or sheets:
        raise InputError("--mva and --sheets are for one unit with no case; give them or a case")
    study = load_study(case, dyr=dyr, ignore_models=ignore_models, hz=hz)
    if not study.case:
        raise InputError("this is a study of one unit already; tune it as it is", file=study.source)
    bare = Study(format=study.format, case=study.case, loads=study.loads).located(study.source, study.folder)
    with _working_on(bare, workers, progress) as (setup, pool):
        check_file(path, setup.files, overwrite)
        result = propose_study(setup, path.parent, generator, model, pool)
    write_atomically(path, result.text)
    return result


def modes(
    study: StudySource,
    settings: SettingsSource = None,
    *,
    all_eigenvalues: bool = False,
    below: float | None = None,
    against: SettingsSource = None,
    shapes: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> modes_command.ModesResult:
    """The modes in the band, for each scenario. `against` sets each beside itself under other settings."""
    with _working_on(study, workers, progress) as (setup, pool):
        listing = modes_command.listing_for(setup.study.goal, all_eigenvalues, below)
        return modes_command.modes(setup, settings, listing, against, shapes, pool)


def linearize(
    study: StudySource,
    out: Source | None = None,
    *,
    scenario: str | None = None,
    settings: SettingsSource = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> linearization.LinearizeResult:
    """One scenario's state-space matrices. With `out`, write them to a .npz or .mat file."""
    with _working_on(study, 1, progress) as (setup, pool):
        if out is not None:
            linearization.check_file_name(Path(out))
            check_file(Path(out), setup.files, overwrite)
        result = linearization.linearize(setup.with_settings(settings), scenario, pool)
    if out is not None:
        result.write(Path(out))
    return result


def sites(
    study: StudySource, *, workers: int | None = None, progress: Progress | None = None
) -> siting.SitesResult:
    """Rank generators as stabilizer sites for each weak mode."""
    with _working_on(study, workers, progress) as (setup, pool):
        return siting.sites(setup, pool)


def margins(
    study: StudySource,
    settings: SettingsSource = None,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
) -> margins_command.MarginsResult:
    """Each stabilizer's gain margin, high-frequency gain and compensated phase, at its worst scenario."""
    with _working_on(study, workers, progress) as (setup, pool):
        return margins_command.margins(setup, settings, pool)


def screen(
    study: StudySource,
    settings: SettingsSource = None,
    *,
    contingencies: Source | None = None,
    worst: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> screening.ScreenResult:
    """The outages of the first scenario, worst first: those of a .con file, or else of every branch."""
    with _working_on(study, workers, progress, scheduler) as (setup, pool):
        return screening.screen(setup, settings, Path(contingencies) if contingencies else None, worst, pool)


def simulate(
    study: StudySource,
    settings: SettingsSource = None,
    *,
    out: Source | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> simulation.SimulationResult:
    """Run the study's disturbances in the time domain, and a ringdown. With `out`, write the traces there."""
    with _working_on(study, workers, progress) as (setup, pool):
        return simulation.simulate(setup, settings, None if out is None else Path(out), overwrite, pool)


def validate(
    study: StudySource,
    reference: Source | None = None,
    *,
    disturbance: str | None = None,
    limit: float | None = None,
    settings: SettingsSource = None,
    out: Source | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> validation.ValidateResult:
    """Set the model beside the study's records, or beside another tool's traces or modes in `reference`.

    With `out`, write the errors, the overlays and a page there.
    """
    path = None if reference is None else Path(reference)
    with _working_on(study, workers, progress) as (setup, pool):
        if out is not None:
            replacement = checked_replacement(Path(out), "validate", validation.FILES, setup.files, overwrite)
        setup = setup.with_settings(settings)
        result = validation.validate(setup, path, disturbance, limit, pool)
        if out is not None:
            from psstune.report.record_pages import write_validation

            with replacement.writing() as folder:
                write_atomically(folder / "validation.json", json_text(result.to_dict()))
                write_validation(folder, setup, result, path, pool)
    return result


def fit(
    study: StudySource,
    free: str | Sequence[str],
    *,
    records: str | Sequence[str] = (),
    out: Source | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> fitting.FitResult:
    """Fit the `free` values of a [unit], such as "grid_pu" and "exciter.KR", to its records, or those named.

    The result's `study` has the fitted values. With `out`, write that as fitted.toml, and a page.
    """
    with _working_on(study, workers, progress) as (setup, pool):
        if out is not None:
            replacement = checked_replacement(Path(out), "fit", fitting.FILES, setup.files, overwrite)
        result = fitting.fit(setup, free, records, pool)
        if out is not None:
            from psstune.report.record_pages import write_fit

            with replacement.writing() as folder:
                result.write(folder, Path(out))
                write_fit(folder, setup, result, pool)
    return result


def acceptance(
    study: StudySource,
    settings: SettingsSource = None,
    *,
    unit: str | int | None = None,
    out: Source | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> acceptance_command.AcceptanceResult:
    """The commissioning tests, in the time domain. With `out`, write their traces and a page there."""
    with _working_on(study, workers, progress) as (setup, pool):
        if out is not None:
            replacement = checked_replacement(
                Path(out), "acceptance", acceptance_command.FILES, setup.files, overwrite
            )
        result = acceptance_command.acceptance(setup, settings, None if unit is None else str(unit), pool)
        if out is not None:
            from psstune.report.acceptance_page import write_acceptance

            with replacement.writing() as folder:
                result.write(folder)
                write_acceptance(folder, setup, result, pool)
    return result


def problem(study: StudySource) -> Problem:
    """The study's optimization problem, to hand to SciPy or to an optimizer of your own."""
    with Workers(1) as pool:
        return Formulation(set_up(load_study(study)), pool).problem()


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
) -> tuning.TuneResult:
    """Find settings, and confirm them in ANDES. With `out`, write the run folder there.

    `options` are the optimizer's, over those in the study.
    """
    overrides, folder = _overrides(seed, max_evaluations), None if out is None else Path(out)
    setup = set_up(with_options(_with_stabilizers(study), optimizer, options))
    if resume and (folder is None or not run_folder.unfinished_in(folder)):
        raise InputError(
            "there is no checkpoint to resume from; a finished run keeps none", file=str(out or "--out")
        )
    with run_folder.claimed(folder, setup, overwrite, resume, report) if folder else nullcontext() as run:
        with with_warnings(setup.warnings), Workers(workers, scheduler, progress) as pool:
            result = tuning.run_tuning(setup, optimizer, overrides, run.path if run else None, resume, pool)
            if run and report:
                from psstune.report.page import with_report

                result = with_report(setup, result, run, pool)
        tuning.write_result(result)  # with the report's warnings
    return replace(result, folder=folder)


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
    overrides, setup = _overrides(seed, max_evaluations), set_up(_with_stabilizers(study))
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
        from psstune.report.style import save

        with replacement.writing() as folder:
            result.write(folder)
            save(lambda: plot(result), folder / "convergence")
    return result


def reproduce(table: str | None = None, *, progress: Progress | None = None) -> reproduction.ReproduceResult:
    """The papers' printed tables beside ours: all of them, a paper's, a case's, or one."""
    with Workers(progress=progress) as pool:
        return reproduction.reproduce(table, pool)


def plot(result: Result) -> "Figure":
    """A result's main figure. Those of check, init, linearize, sites and reproduce have none."""
    from psstune.report.figures import figure_of

    return figure_of(result)


def _with_stabilizers(source: StudySource) -> Study:
    study = load_study(source)
    if study.case and study.source == study.case.file and not study.stabilizer:
        raise InputError(
            "this is a case, and there is nothing to tune without a study; `psstune init` writes one for it",
            file=study.source,
        )
    return study


def _overrides(seed: int | None, max_evaluations: int | None) -> Record:
    given = {"seed": (seed, 0), "max_evaluations": (max_evaluations, 1)}
    for name, (value, least) in given.items():
        if value is not None and value < least:
            raise InputError(f"{name} must be at least {least}, not {value}")
    return {name: int(value) for name, (value, _) in given.items() if value is not None}
