"""The main job: search, confirm in ANDES, and write the run folder."""

import contextlib
import hashlib
import json
import platform
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

from psstune.analysis.modal import ScenarioModes, scenario_modes, scenario_warnings, worst_figures
from psstune.base.errors import InputError
from psstune.base.files import write_atomically
from psstune.base.output import Record, csv_text, json_text
from psstune.base.version import __version__
from psstune.commands import run_folder
from psstune.commands.margins import MarginsResult
from psstune.commands.result import Result
from psstune.commands.screen import ScreenResult
from psstune.commands.simulate import SimulationResult
from psstune.design.formulation import check_tunable
from psstune.design.goal import as_users_read_it
from psstune.design.optimizer_choice import resolve_optimizer
from psstune.design.setup import Setup
from psstune.optimizers.interface import Options
from psstune.optimizers.search import Optimizer
from psstune.running import checkpoint
from psstune.running.checkpoint import Journal
from psstune.running.workers import Workers
from psstune.simulator.known_defects import stock_eig_warnings
from psstune.study.schema import OptimizerChoice, Study
from psstune.study.settings import Setting, Settings
from psstune.tuning.findings import StuckMode, design_warnings, stuck_modes
from psstune.tuning.rounds import SearchRounds
from psstune.tuning.verdict import Verdict, judge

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
    folder: Path | None = None
    simulation: SimulationResult | None = None  # with these settings; it is run for the report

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
            "stuck_modes": [each.record() for each in self.stuck_modes],
            "scenarios": [scenario.record() for scenario in self.scenarios],
            "before": [scenario.record() for scenario in self.before],
            **({"outages": self.screening.to_dict()["outages"]} if self.screening else {}),
            "stabilizers": margins["stabilizers"],
            "phase_frequencies_hz": margins["phase_frequencies_hz"],
            **({"simulation": self.simulation.to_dict()} if self.simulation else {}),
            "mismatch": self.mismatch,
            **_provenance(self.study, self.inputs),
        }

    def _rows(self) -> list[Record]:
        return [_filled(setting) for setting in self.settings]


def _filled(setting: Setting) -> Record:
    return {key: value for key, value in setting.record().items() if value is not None}


def _provenance(study: Study, inputs: Record) -> Record:
    versions = {"psstune": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("andes", "numpy", "scipy")}
    return {
        "seed": study.optimizer.seed,
        "study": study.model_dump(exclude_none=True),
        "inputs": inputs,
        "versions": versions,
    }


def run_tuning(
    setup: Setup,
    optimizer: str | Optimizer | None,
    overrides: Record,
    folder: Path | None,
    resume: bool,
    workers: Workers,
) -> TuneResult:
    """`overrides` are the seed and the budget, where given. The checkpoint stays until `finish` is called."""
    started, study = time.perf_counter(), setup.study
    check_tunable(setup)
    inputs = {role: {"file": path.name, "sha256": digest} for role, (path, digest) in setup.inputs.items()}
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

    with _journal(setup, folder, resume, choice) as journal:
        before = scenario_modes(setup, workers)
        rounds = SearchRounds(setup, method, choice, workers, journal)
    try:
        settings = rounds.formulation.mapping.settings(vector := rounds.find())
        rounds.best = vector
        _write_unfinished(folder, rounds, resolved, inputs)
        verdict, remarks = _no_worse_than_present(setup, judge(setup, settings, workers), workers)
    except BaseException:
        _write_unfinished(folder, rounds, resolved, inputs)
        raise

    stuck = stuck_modes(rounds.formulation, verdict)
    warnings = [*design_warnings(setup, verdict, before, stuck), *remarks, *journal.warnings]
    warnings += verdict.screening.warnings if verdict.screening else []
    if folder and not setup.case.follows_psse:
        warnings += stock_eig_warnings(setup.with_settings(verdict.settings).case)
    result = TuneResult(
        goal_met=verdict.goal_met,
        margin=verdict.margin,
        objective=as_users_read_it(study.goal, verdict.objective),
        worst=worst_figures([mode for scenario in verdict.judged for mode in scenario.modes]),
        settings=verdict.settings,
        before=before,
        scenarios=verdict.scenarios,
        judged=verdict.judged,
        margins=MarginsResult(verdict.stabilizers, loads=setup.loads, warnings=()),
        stuck_modes=stuck,
        screening=ScreenResult(**vars(verdict.screening), loads=setup.loads) if verdict.screening else None,
        evaluations=rounds.evaluations,
        seconds=round(time.perf_counter() - started, 2),
        history=_history(rounds, study),
        mismatch=verdict.mismatch,
        study=resolved,
        inputs=inputs,
        warnings=[*warnings, *scenario_warnings(verdict.scenarios), *setup.warnings],
        loads=setup.loads,
        folder=folder,
    )
    if folder:
        run_folder.write_settings(folder, result.settings, finished=True)
        run_folder.write_tuned_case(folder, setup.cases, result.settings)
        write_atomically(folder / "result.json", json_text(result.to_dict()))
        write_atomically(folder / "history.csv", csv_text(_HISTORY_COLUMNS, result.history))
    return result


def finish(result: TuneResult) -> None:
    """Write the result with its last warnings, and drop the checkpoint."""
    if result.folder:
        write_atomically(result.folder / "result.json", json_text(result.to_dict()))
        (result.folder / run_folder.CHECKPOINT).unlink(missing_ok=True)


@contextlib.contextmanager
def _journal(setup: Setup, folder: Path | None, resume: bool, choice: OptimizerChoice) -> Iterator[Journal]:
    """An earlier run in the folder goes only once the block has shown that the input is sound."""
    if folder is None:
        yield Journal()
        return
    path = folder / run_folder.CHECKPOINT
    content = setup.study.model_dump(exclude={"case": {"file", "dyr"}}, exclude_defaults=True)
    fingerprint = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    optimizer = choice.model_dump(include={"name", "seed", "max_evaluations"})
    hashes = {role: digest for role, (_, digest) in setup.inputs.items()}
    header = {"study": fingerprint, "inputs": hashes, "optimizer": optimizer}
    if resume:
        recorded = checkpoint.read_header(path)
        for key, what in (
            ("inputs", "the case"),
            ("study", "the study"),
            ("optimizer", "the optimizer, seed or budget"),
        ):
            if recorded[key] != header[key]:
                raise InputError(
                    f"cannot be resumed, as {what} has changed since the run began", file=str(folder)
                )
        yield Journal.resume(path)
    elif any((folder / name).exists() for name in run_folder.RUN_FILES):
        yield Journal(path)
        run_folder.clear(folder, setup.cases)
        Journal.create(path, header)
    else:
        try:
            yield Journal.create(path, header)
        except InputError:
            path.unlink()
            raise


def _history(rounds: SearchRounds, study: Study) -> list[tuple[int, float]]:
    rows = list(rounds.history)
    if rows and rows[-1][0] < rounds.evaluations:
        rows.append((rounds.evaluations, rows[-1][1]))
    return [(count, as_users_read_it(study.goal, objective)) for count, objective in rows]


def _write_unfinished(folder: Path | None, rounds: SearchRounds, study: Study, inputs: Record) -> None:
    if folder is None or rounds.best is None:
        return
    settings = rounds.formulation.mapping.settings(rounds.best)
    run_folder.write_settings(folder, settings, finished=False)
    summary = {
        "format": RESULT_FORMAT,
        "finished": False,
        "goal_met": False,
        "evaluations": rounds.evaluations,
        "warnings": ["The run is unfinished: ANDES has not confirmed these settings."],
        "settings": [_filled(setting) for setting in settings],
    }
    write_atomically(folder / "result.json", json_text(summary | _provenance(study, inputs)))
    write_atomically(folder / "history.csv", csv_text(_HISTORY_COLUMNS, _history(rounds, study)))


def _no_worse_than_present(setup: Setup, verdict: Verdict, workers: Workers) -> tuple[Verdict, list[str]]:
    """The search starts from the present values, but they may lie outside its bounds."""
    present = [
        replace(
            site.template,
            values={**site.template.values, **{name: site.present.values[name] for name in site.ranges}},
        )
        for site in setup.sites
        if site.present
    ]
    if len(present) == len(setup.sites) and verdict.is_worse_than(kept := judge(setup, present, workers)):
        return kept, [
            "Nothing within the bounds scored better than the present settings, so those are the result."
        ]
    return verdict, []
