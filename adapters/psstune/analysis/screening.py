"""Every single-branch outage of a study's first scenario."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

from psstune.analysis.modal import worst_figures
from psstune.base.arrays import Complexes
from psstune.base.errors import InputError, IslandError, listing
from psstune.design.setup import Setup, in_scenario, is_large
from psstune.linear.modes import Mode, in_band, is_stable
from psstune.linear.plant import eigenvalues
from psstune.running.workers import Workers
from psstune.simulator.case import Case
from psstune.simulator.linearize import linearize
from psstune.simulator.scenario import apply_scenario
from psstune.simulator.topology import live_part
from psstune.study.schema import Scenario

Outcome = TypeVar("Outcome")
Status = Literal["solved", "islands", "diverged"]


@dataclass(frozen=True)
class Outage:
    branch: str
    status: Status
    damping_ratio: float | None = None  # the worst in the band
    real_part: float | None = None
    stable: bool | None = None
    reason: str | None = None  # why it is not solved


@dataclass(frozen=True)
class Screening:
    outages: Sequence[Outage]  # worst first, and those without figures last
    warnings: Sequence[str]


def outage_scenarios(setup: Setup) -> list[Scenario]:
    """The last outage of each is the branch that it stands for."""
    first = setup.study.scenario[0]
    case = apply_scenario(setup.case, first)
    live = {row["idx"] for _, row in live_part(case).rows("Line")}
    return [
        first.model_copy(
            update={
                "name": f"{first.name}, {branch.label} out",
                "outages": (*first.outages, branch.label),
                "check_only": False,
            }
        )
        for branch in case.branches
        if any(line["idx"] in live for line in branch.lines)
    ]


def for_each_outage(
    task: Callable[[Case], Outcome], case: Case, outages: Sequence[Scenario], workers: Workers
) -> list[Outcome | InputError]:
    return workers.map(in_scenario, (task, case), outages, "Screening outages", slow=is_large(case))


def screening_of(
    outages: Sequence[Scenario],
    spectra: Sequence[Complexes | InputError],
    band_hz: tuple[float, float],
    warnings: Sequence[str],
) -> Screening:
    found = []
    for scenario, spectrum in zip(outages, spectra, strict=True):
        branch = scenario.outages[-1]
        if isinstance(spectrum, InputError):
            found.append(
                Outage(
                    branch,
                    "islands" if isinstance(spectrum, IslandError) else "diverged",
                    reason=spectrum.cause,
                )
            )
        else:
            modes = [Mode(value.real, value.imag) for value in spectrum[in_band(spectrum, band_hz)].tolist()]
            found.append(Outage(branch, "solved", **worst_figures(modes), stable=is_stable(spectrum)))
    found.sort(
        key=lambda o: (
            o.status != "solved",
            o.status,
            o.stable,
            1 if o.damping_ratio is None else o.damping_ratio,
        )
    )
    if diverged := [outage.branch for outage in found if outage.status == "diverged"]:
        warnings = [
            *warnings,
            f"There is no operating point at rest, so no modes, with line {listing(diverged)} out.",
        ]
    return Screening(found, warnings)


def _eigenvalues(case: Case) -> tuple[Complexes, tuple[str, ...]]:
    plant = linearize(case)
    return eigenvalues(plant.a), plant.warnings


def screen_outages(setup: Setup, case: Case, outages: Sequence[Scenario], workers: Workers) -> Screening:
    # If the intact case is refused, that is bad input and not a finding about each outage.
    ((_, intact),) = setup.for_each(_eigenvalues, case, setup.study.scenario[:1], workers, "")
    outcomes = for_each_outage(_eigenvalues, case, outages, workers)
    warnings = list(intact)
    noted = [
        (scenario.outages[-1], new)
        for scenario, outcome in zip(outages, outcomes, strict=True)
        if not isinstance(outcome, InputError)
        and (new := [each for each in outcome[1] if each not in intact])
    ]
    if noted:
        warnings.append(
            f"With line {listing(dict(noted))} out, further limits are passed. "
            f"With {noted[0][0]}: {noted[0][1][0]}"
        )
    spectra = [outcome if isinstance(outcome, InputError) else outcome[0] for outcome in outcomes]
    return screening_of(outages, spectra, setup.study.goal.band_hz, warnings)
