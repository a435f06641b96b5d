"""The outages of a study's first scenario."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from psstune.analysis.modal import worst_figures
from psstune.base.arrays import Complexes
from psstune.base.errors import InputError, IslandError, listing
from psstune.design.setup import OutageScenario, Setup
from psstune.linear.modes import Mode, in_band, is_stable
from psstune.linear.plant import eigenvalues
from psstune.running.workers import Workers
from psstune.simulator.case import Case
from psstune.simulator.contingencies import Contingency
from psstune.simulator.linearize import linearize

Status = Literal["solved", "islands", "diverged"]


@dataclass(frozen=True)
class Outage:
    name: str
    branch: str | None  # if that is all that is out
    status: Status
    damping_ratio: float | None = None  # the worst in the band
    real_part: float | None = None
    stable: bool | None = None
    reason: str | None = None  # why it is not solved


@dataclass(frozen=True)
class Screening:
    outages: Sequence[Outage]  # worst first, and those without figures last
    warnings: Sequence[str]


def outage_words(outages: Sequence[Outage | Contingency]) -> str:
    """Such as "line 1-2, 3-4 out"."""
    names = listing(each.name for each in outages)
    return (
        f"line {names} out" if all(each.name == each.branch for each in outages) else f"contingency {names}"
    )


def screening_of(
    outages: Sequence[OutageScenario],
    spectra: Sequence[Complexes | InputError],
    band_hz: tuple[float, float],
    warnings: Sequence[str],
) -> Screening:
    found = []
    for scenario, spectrum in zip(outages, spectra, strict=True):
        names = (scenario.contingency.name, scenario.contingency.branch)
        if isinstance(spectrum, InputError):
            found.append(
                Outage(
                    *names,
                    "islands" if isinstance(spectrum, IslandError) else "diverged",
                    reason=spectrum.cause,
                )
            )
        else:
            modes = [Mode(value.real, value.imag) for value in spectrum[in_band(spectrum, band_hz)].tolist()]
            found.append(Outage(*names, "solved", **worst_figures(modes), stable=is_stable(spectrum)))
    found.sort(
        key=lambda o: (
            o.status != "solved",
            o.status,
            o.stable,
            1 if o.damping_ratio is None else o.damping_ratio,
        )
    )
    if diverged := [outage for outage in found if outage.status == "diverged"]:
        warnings = [
            *warnings,
            f"There is no operating point at rest, so no modes, with {outage_words(diverged)}.",
        ]
    return Screening(found, warnings)


def further_warnings(
    outages: Sequence[OutageScenario], warnings: Sequence[Sequence[str]], intact: Sequence[str]
) -> list[str]:
    """What the outages add to the intact case's warnings: one example of each kind."""
    kinds: dict[str, list[tuple[Contingency, str]]] = defaultdict(list)
    for outage, said in zip(outages, warnings, strict=True):
        for warning in (each for each in said if each not in intact):
            kinds[" ".join(warning.split()[-4:])].append((outage.contingency, warning))
    return [
        f"With {outage_words([each for each, _ in noted])}, further limits are passed. "
        f"With {noted[0][0].name}: {noted[0][1]}"
        for noted in kinds.values()
    ]


def _eigenvalues(case: Case) -> tuple[Complexes, tuple[str, ...]]:
    plant = linearize(case)
    return eigenvalues(plant.a), plant.warnings


def screen_outages(setup: Setup, outages: Sequence[OutageScenario], workers: Workers) -> Screening:
    # If the intact case is refused, that is bad input and not a finding about each outage.
    ((_, intact),) = setup.for_each(_eigenvalues, setup.study.scenario[:1], workers, "")
    outcomes = setup.try_each(_eigenvalues, outages, workers, "Screening outages")
    said = [() if isinstance(outcome, InputError) else outcome[1] for outcome in outcomes]
    warnings = [*intact, *further_warnings(outages, said, intact)]
    spectra = [outcome if isinstance(outcome, InputError) else outcome[0] for outcome in outcomes]
    return screening_of(outages, spectra, setup.study.goal.band_hz, warnings)
