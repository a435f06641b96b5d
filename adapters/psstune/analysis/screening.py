"""The outages of a study's first scenario."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from psstune.analysis.both_ways import BothWays, in_each_way
from psstune.analysis.modal import worst_figures
from psstune.base.arrays import Complexes
from psstune.base.errors import InputError, IslandError, listing
from psstune.base.findings import code_of
from psstune.base.output import Record
from psstune.design.goal import margin, weak_region
from psstune.design.setup import OutageScenario, Setup, scenario_case
from psstune.linear.model.plant import Plant
from psstune.linear.spectra.eigen import (
    LISTED_IN_FULL,
    SPARSE_PAYS,
    damping_ratios,
    dense_eigensystem,
    in_band,
    is_stable,
    sparse_eigensystem,
)
from psstune.linear.spectra.growth import Growth, look_for_growth
from psstune.linear.spectra.mode_estimates import ModeEstimator
from psstune.linear.spectra.modes import Mode
from psstune.linear.spectra.region import Region
from psstune.psse.con import Skipped
from psstune.running.workers import Workers
from psstune.simulator.grid.contingencies import Contingency
from psstune.simulator.models.diagram import Ways
from psstune.simulator.small_signal.other_plants import PlantsAtPoint
from psstune.simulator.small_signal.outage_plants import OutagePlants
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.simulator.small_signal.spectrum import bare_spectrum
from psstune.study.schema import Goal

Status = Literal["solved", "estimated", "islands", "diverged"]
_SOLVED_ON_LARGE_GRIDS = 12
_FOLLOWED = 0.06  # in a large grid, estimates follow the modes up to this far above the target


@dataclass(frozen=True)
class Outage:
    name: str
    branch: str | None  # if that is all that is out
    status: Status
    damping_ratio: float | None = None  # the worst in the band
    real_part: float | None = None
    stable: bool | None = None
    reason: str | None = None  # why it is not solved
    way: str | None = None  # of the linear model with the least damping, if that is not the usual one


@dataclass(frozen=True)
class Screening:
    outages: Sequence[Outage]  # worst first, and those without figures last
    warnings: Sequence[str]
    skipped: Sequence[Skipped] = ()  # in the .con file, as they were not understood

    @property
    def counts(self) -> dict[str, int]:
        """The number of outages of each status."""
        found = Counter[str](outage.status for outage in self.outages) + Counter(skipped=len(self.skipped))
        return dict.fromkeys(("solved", "islands", "diverged"), 0) | found

    def record(self) -> Record:
        return {name: [dict(vars(each)) for each in getattr(self, name)] for name in ("outages", "skipped")}


@dataclass(frozen=True)
class OutageSpectrum:
    eigenvalues: Complexes  # at least the worst in the band
    stable: bool | None
    warnings: Sequence[str]
    growth: Growth | None = None  # only an estimate has it
    ways: Ways = ()  # with the least damping

    @classmethod
    def of(cls, found: BothWays) -> "OutageSpectrum":
        """Take the worst of all the ways in which it was solved."""
        spectra = found.every_way
        values = np.concatenate([each.eigenvalues for each in spectra.values()])
        return cls(values, found.stable_every_way, found.warnings, ways=_weakest_ways(found))

    @property
    def is_estimate(self) -> bool:
        return self.growth is not None


def _weakest_ways(found: BothWays) -> Ways:
    least = {
        ways: round(each.modes[0].damping_ratio, 9) for ways, each in found.every_way.items() if each.modes
    }
    return min(least, key=least.__getitem__, default=())


Outcomes = Mapping[Contingency, OutageSpectrum | InputError]


def outage_words(outages: Sequence[Outage | Contingency]) -> str:
    """Such as "line 1-2, 3-4 out"."""
    names = listing(each.name for each in outages)
    return (
        f"line {names} out" if all(each.name == each.branch for each in outages) else f"contingency {names}"
    )


def screening_of(outcomes: Outcomes, band_hz: tuple[float, float], intact: Sequence[str]) -> Screening:
    """`intact` are the warnings that hold without any outage."""
    found = [_outage(contingency, outcome, band_hz) for contingency, outcome in outcomes.items()]
    found.sort(
        key=lambda each: (
            each.stable is not False,
            each.status != "solved",
            each.status != "estimated",
            each.status,
            1 if each.damping_ratio is None else each.damping_ratio,
        )
    )
    warnings = _further_warnings(outcomes, intact)
    if diverged := [each for each in found if each.status == "diverged"]:
        warnings.append(f"There is no operating point at rest, so no modes, with {outage_words(diverged)}.")
    if unknown := [each for each in found if each.status == "solved" and each.stable is None]:
        warnings.append(f"Stability could not be shown with {outage_words(unknown)}.")
    if estimated := sum(each.status == "estimated" for each in found):
        warnings.insert(
            0,
            f"{estimated:,} of the {len(found):,} outages were only estimated, "
            "from the intact grid's weak modes and a search for any eigenvalue that grows. "
            "An estimate does not show stability.",
        )
    return Screening(found, warnings)


def _outage(
    contingency: Contingency, outcome: OutageSpectrum | InputError, band_hz: tuple[float, float]
) -> Outage:
    names = (contingency.name, contingency.branch)
    if isinstance(outcome, InputError):
        return Outage(
            *names, "islands" if isinstance(outcome, IslandError) else "diverged", reason=outcome.cause
        )
    values = outcome.eigenvalues[in_band(outcome.eigenvalues, band_hz)]
    figures = worst_figures([Mode(value.real, value.imag) for value in values.tolist()])
    status: Status = "estimated" if outcome.is_estimate else "solved"
    return Outage(*names, status, **figures, stable=outcome.stable, way=" and ".join(outcome.ways) or None)


def _further_warnings(outcomes: Outcomes, intact: Sequence[str]) -> list[str]:
    """One example of each kind."""
    kinds: dict[str, list[tuple[Contingency, str]]] = defaultdict(list)
    for contingency, outcome in outcomes.items():
        for warning in () if isinstance(outcome, InputError) else outcome.warnings:
            if warning not in intact:
                kinds[code_of(warning)].append((contingency, warning))
    return [
        (
            f"With {outage_words(list(dict(noted)))}, there is more to note. "
            f"With {noted[0][0].name}: {noted[0][1]}"
        )
        for noted in kinds.values()
    ]


@dataclass(frozen=True)
class _Job:
    """What each worker needs."""

    plants: OutagePlants
    region: Region
    estimator: ModeEstimator | None = None
    places: Mapping[str, int] | None = None  # of the intact grid's states
    ways: Ways = ()  # in which the outages are estimated


def _solve(job: _Job, contingency: Contingency) -> OutageSpectrum | InputError:
    try:
        plants = job.plants.under(contingency)
        if job.estimator is None or job.places is None:
            return OutageSpectrum.of(_in_each_way(plants, job.region))
        plant = plants.plant(job.ways)
    except InputError as error:
        return error
    same = np.array([job.places.get(name, -1) for name in plant.state_names])
    values, growth = job.estimator.estimate(plant.system, same), look_for_growth(plant.system)
    if growth is Growth.NOT_SEEN and not is_stable(values):
        growth = Growth.SUSPECTED
    return OutageSpectrum(values, False if growth is Growth.FOUND else None, plant.warnings, growth, job.ways)


def _in_each_way(plants: PlantsAtPoint, region: Region) -> BothWays:
    return in_each_way(lambda ways: bare_spectrum(plants.plant(ways), region), plants.ways, lambda _: True)


class Screener:
    """For the first scenario of a setup.

    If that is refused, it is bad input and no finding about each outage.
    """

    def __init__(self, setup: Setup, workers: Workers) -> None:
        first, self._goal, self._workers = setup.study.scenario[0], setup.study.goal, workers
        (self.intact,) = setup.for_each(linearize_cached, [first], workers, "")
        self._job = _Job(OutagePlants(scenario_case(setup.cases, first)), Region(self._goal.band_hz, 0.05))

    def _run(self, job: _Job, outages: Sequence[Contingency], label: str) -> Outcomes:
        slow = self.intact.system.size > SPARSE_PAYS / 4
        return dict(zip(outages, self._workers.map(_solve, job, outages, label, slow), strict=True))

    def solved(self, outages: Sequence[Contingency]) -> Outcomes:
        return self._run(self._job, outages, "Screening outages")

    def estimated(self, outages: Sequence[Contingency]) -> Outcomes:
        self._workers.progress("Finding the modes to follow", 0, None, "")
        # Not from the cache, as each outage's equations are set against a plant with all its buses.
        plants = PlantsAtPoint.of(self._job.plants.case)
        ways = _weakest_ways(_in_each_way(plants, self._job.region)) if plants.ways else ()
        estimator = _estimator(intact := plants.plant(ways), self._goal)
        if estimator is None:
            return self.solved(outages)
        places = {name: place for place, name in enumerate(intact.state_names)}
        job = replace(self._job, estimator=estimator, places=places, ways=ways)
        return self._run(job, outages, "Estimating outages")

    def worst_estimates(self, outcomes: Outcomes, count: int) -> list[Contingency]:
        """That many, with the unstable first, and beyond them every one that is or may be unstable.

        A sign of growth that the intact grid has too is in nearly every outage, and adds none.
        """
        goal = self._goal if self._goal.has_target else Goal(damping_ratio=1e-2, band_hz=self._goal.band_hz)
        estimates = {
            contingency: outcome
            for contingency, outcome in outcomes.items()
            if not isinstance(outcome, InputError) and outcome.is_estimate
        }

        def rank(contingency: Contingency) -> tuple[bool, float]:
            values = estimates[contingency].eigenvalues
            in_band_margin = margin(goal, values[in_band(values, goal.band_hz)])
            return estimates[contingency].stable is not False, in_band_margin

        ranked, intact = sorted(estimates, key=rank), look_for_growth(self.intact.system)
        worse = [growth for growth in Growth if growth > intact]
        return ranked[:count] + [each for each in ranked[count:] if estimates[each].growth in worse]


def _estimator(intact: Plant, goal: Goal) -> ModeEstimator | None:
    system = intact.system

    def wanted(values: Complexes) -> np.ndarray:
        return np.asarray(in_band(values, goal.band_hz) & (damping_ratios(values) < 0.5))

    if system.size <= SPARSE_PAYS:
        found = dense_eigensystem(system.dense()[0], wanted)
    else:
        region = weak_region(goal, with_guard=False)
        region = replace(region, damping_ratio=region.damping_ratio + _FOLLOWED)
        found = sparse_eigensystem(system, region, wanted, with_worst=True)
    return ModeEstimator.of(system, found) if found.pairs else None


def screen_outages(
    setup: Setup, outages: Sequence[OutageScenario], workers: Workers, worst: int | None = None
) -> Screening:
    """With `worst`, all are estimated, and that many are solved, and any other that may be unstable."""
    screener, contingencies = Screener(setup, workers), [each.contingency for each in outages]
    if worst is None or worst >= len(outages):
        outcomes = screener.solved(contingencies)
    else:
        outcomes = screener.estimated(contingencies)
        outcomes = {**outcomes, **screener.solved(screener.worst_estimates(outcomes, worst))}
    found = screening_of(outcomes, setup.study.goal.band_hz, screener.intact.warnings)
    return Screening(found.outages, [*found.warnings, *screener.intact.warnings], setup.skipped)


def likely_worst(
    setup: Setup, outages: Sequence[OutageScenario], workers: Workers
) -> tuple[list[OutageScenario], Outcomes]:
    """The outages to solve: all, unless the grid is large. Then the estimates of all come too."""
    if (
        len(outages) <= _SOLVED_ON_LARGE_GRIDS
        or (screener := Screener(setup, workers)).intact.system.size <= LISTED_IN_FULL
    ):
        return list(outages), {}
    estimates = screener.estimated([each.contingency for each in outages])
    worst = screener.worst_estimates(estimates, _SOLVED_ON_LARGE_GRIDS)
    return [each for each in outages if each.contingency in worst], estimates
