"""The main job: search, confirm in ANDES, and write the run folder."""

import platform
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from psstune.analysis.as_given import modes_as_given
from psstune.analysis.both_ways import Disagreement
from psstune.analysis.modal import ScenarioModes, scenario_warnings, worst_figures
from psstune.base.files import write_atomically
from psstune.base.output import Record, csv_text, json_text
from psstune.base.result import Result
from psstune.base.version import __version__
from psstune.commands import run_folder
from psstune.commands.acceptance import AcceptanceResult
from psstune.commands.margins import MarginsResult
from psstune.commands.screen import ScreenResult
from psstune.commands.simulate import SimulationResult
from psstune.design.formulation import check_tunable
from psstune.design.goal import as_users_read_it, tuning_listing
from psstune.design.limits.base import Check
from psstune.design.mapping import ParameterMap
from psstune.design.optimizer_choice import resolve_optimizer
from psstune.design.setup import Setup
from psstune.optimizers.interface import Options
from psstune.optimizers.search import Optimizer
from psstune.records.validation import ValidateResult
from psstune.review.measured_phase import sweep_warnings
from psstune.running import checkpoint
from psstune.running.workers import Workers
from psstune.simulator.grid.known_defects import stock_eig_warnings
from psstune.study.schema import OptimizerChoice, Study
from psstune.study.settings import Setting, Settings
from psstune.tuning.findings import (
    design_warnings,
    on_bounds,
    unfit_devices,
    value_warnings,
)
from psstune.tuning.gain_sweep import GainSweep, gain_sweeps
from psstune.tuning.phase_first import Cap
from psstune.tuning.run import Run
from psstune.tuning.searcher import Searcher
from psstune.tuning.shortfall import Ceiling, StuckMode, ceiling, stuck_modes
from psstune.tuning.verdict import final_verdict, modes_outside_the_band

RESULT_FORMAT = 1
_HISTORY_COLUMNS = ("evaluations", "best_objective")


@dataclass(frozen=True)
class TuneResult(Result):
    """Every figure is ANDES's, for the settings as they are written."""

    goal_met: bool
    margin: float
    objective: float  # the margin, or the sum of squares
    worst: Record
    settings: Settings
    before: Sequence[ScenarioModes]  # the case as given
    scenarios: Sequence[ScenarioModes]
    judged: Sequence[ScenarioModes] = field(repr=False)  # those that the goal covers, with any outages
    margins: MarginsResult
    stuck_modes: Sequence[StuckMode]
    screening: ScreenResult | None  # if the study has contingencies
    evaluations: int
    seconds: float
    history: Sequence[tuple[int, float]]
    mismatch: float  # between the search's eigenvalues and ANDES's
    study: Study = field(repr=False)  # with the optimizer that ran
    inputs: Record = field(repr=False)
    tuned: Mapping[str, Sequence[str]] = field(repr=False)  # each generator's tuned parameters
    left_out: Sequence[str]  # the generators that got no stabilizer
    unchanged: Sequence[str]  # and those that keep theirs as it is
    present: Settings = field(repr=False)  # of the devices that were to be retuned
    replaced: Mapping[str, Sequence[str]]  # by generator, the models of the devices that give way to new ones
    on_bounds: Mapping[str, Sequence[str]]  # by generator
    doubts: Sequence[tuple[str, Disagreement]] = field(repr=False)  # from limits and deadbands, by scenario
    checks: Sequence[Check] = field(repr=False)  # of each limit, in the scenario that decides it
    ceiling: Ceiling = field(repr=False)
    mapping: ParameterMap = field(repr=False)  # of the settings, with nothing left to tune
    sweeps: Mapping[str, GainSweep] = field(repr=False)  # by generator
    caps: Mapping[str, Cap] = field(repr=False)  # likewise, where the phase came first
    folder: Path | None = None
    simulation: SimulationResult | None = None  # with these settings; it is run for the report
    acceptance: AcceptanceResult | None = None  # likewise, of each changed unit
    validation: ValidateResult | None = None  # likewise, of the study's records, with the case as given

    def _record(self) -> Record:
        margins = self.margins.to_dict()
        return {
            "format": RESULT_FORMAT,
            "finished": True,
            **{
                name: getattr(self, name)
                for name in ("goal_met", "margin", "objective", "evaluations", "seconds", "worst")
            },
            "settings": [_filled(setting) for setting in self.settings],
            "replaced": {name: list(models) for name, models in self.replaced.items()},
            "left_out": list(self.left_out),
            "unchanged": list(self.unchanged),
            "checks": [each.record() for each in self.checks],
            "limited_by": [each.record() for each in self.ceiling.limited_by],
            "reachable_damping_ratio": self.ceiling.reachable,
            "remedies": [each.record() for each in self.ceiling.remedies],
            "stuck_modes": [each.record() for each in self.stuck_modes],
            "scenarios": [scenario.record() for scenario in self.scenarios],
            "before": [scenario.record() for scenario in self.before],
            **(self.screening._record() if self.screening else {}),
            "stabilizers": [
                each | {"on_bounds": list(self.on_bounds[each["generator"]])}
                for each in margins["stabilizers"]
            ],
            "gain_sweeps": [each.record() for each in self.sweeps.values()],
            "phase_frequencies_hz": margins["phase_frequencies_hz"],
            **({"simulation": self.simulation.to_dict()} if self.simulation else {}),
            **({"acceptance": self.acceptance._record()} if self.acceptance else {}),
            **({"validation": self.validation._record()} if self.validation else {}),
            "mismatch": self.mismatch,
            **_provenance(self.study, self.inputs),
        }

    def _rows(self) -> list[Record]:
        return [_filled(setting) for setting in self.settings]


def _filled(setting: Setting) -> Record:
    return {key: value for key, value in setting.record().items() if value is not None}


def versions() -> dict[str, str]:
    own = {"psstune": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in ("andes", "numpy", "scipy")}


def input_records(setup: Setup) -> Record:
    return {role: {"file": path.name, "sha256": digest} for role, (path, digest) in setup.inputs.items()}


def _provenance(study: Study, inputs: Record) -> Record:
    return {
        "seed": study.optimizer.seed,
        "study": study.model_dump(exclude_none=True),
        "inputs": inputs,
        "versions": versions(),
    }


def run_tuning(
    setup: Setup,
    optimizer: str | Optimizer | None,
    overrides: Record,
    folder: Path | None,
    resume: bool,
    workers: Workers,
) -> TuneResult:
    """`overrides` are the seed and the budget, where given."""
    started, study = time.perf_counter(), setup.study
    check_tunable(setup)
    inputs = input_records(setup)
    if folder and resume:
        recorded = checkpoint.read_header(folder / run_folder.CHECKPOINT)["optimizer"]
        optimizer = optimizer or recorded["name"]
        overrides = {key: recorded[key] for key in ("seed", "max_evaluations")} | overrides
    name, method = resolve_optimizer(study, optimizer)
    common = (
        study.optimizer.model_dump(include=set(OptimizerChoice.model_fields)) | overrides | {"name": name}
    )
    options: Record = method.model_dump(exclude_none=True) if isinstance(method, Options) else {}
    choice = OptimizerChoice.model_validate(common | options)
    resolved = study.model_copy(update={"optimizer": choice})

    with run_folder.journal_of(setup, folder, resume, choice) as journal:
        before = modes_as_given(
            setup, tuning_listing(study.goal), [each.generator for each in setup.sites], workers
        )
        searcher = Searcher(method, choice, study.goal, workers, journal)
        run = Run(setup, before, searcher, choice.stop_at_goal, workers)
    try:
        outcome = run.find()
        _write_unfinished(folder, searcher, resolved, inputs)
        verdict = final_verdict(setup, run.formulation, outcome, before, workers)
    except BaseException:
        _write_unfinished(folder, searcher, resolved, inputs)
        raise

    changed = [site.generator for site in outcome.design.mapping.sites if not site.rests]
    sweeps = gain_sweeps(run.formulation, verdict, changed, workers)
    stuck, sites = stuck_modes(run.formulation, verdict), {site.generator: site for site in setup.sites}
    limiting = ceiling(run.formulation, outcome, verdict, run.stops_at_goal)
    warnings = [
        *limiting.causes,
        *verdict.broken_rules,
        *unfit_devices(run.formulation, verdict),
        *design_warnings(setup, verdict, before, stuck),
        *sweep_warnings(setup, verdict.mapping, workers),
        *verdict.remarks,
        *value_warnings(setup.sites, verdict),
        *journal.warnings,
    ]
    warnings += verdict.screening.warnings if verdict.screening else []
    if folder and not setup.case.follows_psse:
        warnings += stock_eig_warnings(setup.with_settings(verdict.settings).case)
    outside = modes_outside_the_band(study.goal, verdict.judged, before)
    weakest = min([*verdict.targeted, *outside], key=lambda mode: mode.damping_ratio, default=None)
    result = TuneResult(
        goal_met=verdict.goal_met,
        margin=verdict.margin,
        objective=as_users_read_it(study.goal, verdict.objective),
        worst=worst_figures(verdict.targeted)
        | {
            "damping_ratio": weakest and weakest.damping_ratio,
            "frequency_hz": weakest and weakest.frequency_hz,
        },
        settings=verdict.settings,
        before=before,
        scenarios=verdict.scenarios,
        judged=verdict.judged,
        margins=MarginsResult(verdict.stabilizers, loads=setup.loads, warnings=()),
        stuck_modes=stuck,
        screening=ScreenResult(**vars(verdict.screening), skipped=setup.skipped, loads=setup.loads)
        if verdict.screening
        else None,
        evaluations=searcher.evaluations,
        seconds=round(time.perf_counter() - started, 2),
        history=_history(searcher, study, verdict.objective),
        mismatch=verdict.mismatch,
        study=resolved,
        inputs=inputs,
        warnings=[*warnings, *scenario_warnings(verdict.scenarios), *setup.warnings],
        loads=setup.loads,
        tuned={name: [*site.ranges, *site.followers] for name, site in sites.items()},
        left_out=[name for name in sites if all(name != each.generator for each in verdict.settings)],
        unchanged=[each.generator for each in verdict.settings if each == sites[each.generator].present],
        replaced={
            each.generator: sites[each.generator].replaces
            for each in verdict.settings
            if sites[each.generator].replaces
        },
        present=[site.present for site in setup.sites if site.present],
        on_bounds={each.generator: on_bounds(sites[each.generator], each) for each in verdict.settings},
        doubts=verdict.doubts,
        checks=verdict.checks,
        ceiling=limiting,
        mapping=verdict.mapping,
        sweeps=sweeps,
        caps={site.generator: outcome.caps[site.group] for site in setup.sites if site.group in outcome.caps},
        folder=folder,
    )
    if folder:
        run_folder.write_settings(folder, result.settings, finished=True)
        run_folder.write_tuned_case(folder, setup.cases, result.settings)
        write_atomically(folder / "history.csv", csv_text(_HISTORY_COLUMNS, result.history))
        write_result(result)  # last, as it says that the run is finished
    return result


def write_result(result: TuneResult) -> None:
    if result.folder:
        write_atomically(result.folder / "result.json", json_text(result.to_dict()))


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
        "warnings": ["The run is unfinished: ANDES has not confirmed these settings."],
        "settings": [_filled(setting) for setting in settings],
    }
    write_atomically(folder / "result.json", json_text(summary | _provenance(study, inputs)))
    write_atomically(folder / "history.csv", csv_text(_HISTORY_COLUMNS, _history(searcher, study)))
