"""Says what was read, what was approximated, and whether each scenario solves and starts at rest."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

from psstune.analysis.both_ways import both_ways
from psstune.base.errors import InputError
from psstune.base.findings import by_scenario, code_of
from psstune.base.output import Record
from psstune.base.result import Result
from psstune.commands.loading import load_study
from psstune.design.goal import usual_listing
from psstune.design.optimizer_choice import resolve_optimizer
from psstune.design.setup import Setup, set_up
from psstune.linear.spectra.eigen import SPARSE_PAYS
from psstune.running.workers import Progress, Workers
from psstune.simulator.engine.inspection import Inspection, contents, inspect
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.from_psse.stored_solution import VoltageGap, voltage_gap
from psstune.simulator.grid.from_psse.unsupported import LEFT_OUT, UnsupportedModelsError
from psstune.simulator.grid.loading import load_cases
from psstune.simulator.small_signal.plant_cache import open_ways
from psstune.simulator.small_signal.spectrum import Listing
from psstune.study.reader import StudySource
from psstune.study.schema import Scenario, Study

_RESIDUALS_KEPT = 20


@dataclass(frozen=True)
class CheckResult(Result):
    case: Record
    unsupported_models: Sequence[str]
    voltage_gap: VoltageGap | None
    scenarios: dict[str, Inspection]
    errors: Sequence[str]  # the models that are not supported, and the scenarios that are refused

    def _record(self) -> Record:
        return {
            "ok": not self.errors,
            "case": self.case,
            "unsupported_models": list(self.unsupported_models),
            "voltage_gap": self.voltage_gap and asdict(self.voltage_gap),
            "scenarios": self._rows(),
            "errors": list(self.errors),
        }

    def _rows(self) -> list[Record]:
        return [
            {"name": name, "solves": found.solves, "at_rest": found.at_rest, "reason": found.reason}
            | {"residuals": dict(list(found.residuals.items())[:_RESIDUALS_KEPT])}
            for name, found in self.scenarios.items()
        ]


def check(study: StudySource, *, workers: int | None = None, progress: Progress | None = None) -> CheckResult:
    """What was read, what was approximated, and whether each scenario solves and starts at rest."""
    with Workers(workers, progress=progress) as pool:
        return _check(load_study(study), pool)


def _check(study: Study, workers: Workers) -> CheckResult:
    resolve_optimizer(study, None)
    errors: list[str] = []
    lacking: tuple[str, ...] = ()
    try:
        setup = set_up(study)
    except UnsupportedModelsError as error:
        if error.further or not study.case:
            raise
        # The power flow needs none of them, and is worth knowing about.
        errors, lacking = error.sentences(), error.models
        files = study.case.model_copy(update={"ignore_models": (*study.case.ignore_models, *lacking)})
        setup = Setup(study, load_cases(study.model_copy(update={"case": files})))
    case = setup.case
    found = setup.for_each(partial(inspect, dynamics=not lacking), study.scenario, workers, "Checking")
    scenarios = {scenario.name: each for scenario, each in zip(study.scenario, found, strict=True)}
    errors += [
        str(InputError(each.reason, f"scenario '{name}'", study.source))
        for name, each in scenarios.items()
        if each.reason
    ]
    gap = voltage_gap(case)
    summary = {
        "file": case.name,
        "equations": "PSS/E" if case.follows_psse else "ANDES",
        "base_mva": case.base_mva,
        "frequency_hz": case.frequency_hz,
        "generators_in_service": sum(unit.in_service for unit in case.generators),
        "branches_in_service": sum(branch.in_service for branch in case.branches),
        "devices": contents(case),
    }
    warnings = [each for each in setup.warnings if not lacking or code_of(each) not in LEFT_OUT.values()]
    warnings += _doubts(setup, [each for each in study.scenario if scenarios[each.name].at_rest], workers)
    warnings += by_scenario((name, each.warnings) for name, each in scenarios.items())
    return CheckResult(summary, lacking, gap, scenarios, errors, loads=setup.loads, warnings=warnings)


def _doubts(setup: Setup, scenarios: Sequence[Scenario], workers: Workers) -> list[str]:
    """Where a device on a limit, or inside a deadband, makes the modes doubtful."""
    listing = replace(usual_listing(setup.study.goal), in_full_up_to=SPARSE_PAYS)
    found = setup.try_each(partial(_doubts_in, listing), scenarios, workers, "Trying limits both ways")
    return by_scenario(
        (scenario.name, [str(each)] if isinstance(each, InputError) else each)
        for scenario, each in zip(scenarios, found, strict=True)
    )


def _doubts_in(listing: Listing, case: Case) -> list[str]:
    return both_ways(listing, case).doubts if any(open_ways(case).values()) else []
