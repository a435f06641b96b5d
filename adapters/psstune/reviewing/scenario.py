"""Makes the linear checks of given settings in one scenario or outage, in each way that it can be taken."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from psstune.analysis.both_ways import BothWays, both_ways, in_each_way, spectrum_taken
from psstune.base.arrays import Complexes
from psstune.base.errors import InputError
from psstune.design import goal as goals
from psstune.design.check import CANNOT_TELL, Check
from psstune.design.limits import LIMITS
from psstune.design.limits.base import Ceiling
from psstune.design.limits.phase import Phase
from psstune.design.mapping import ParameterMap
from psstune.design.open_loop import open_plant, probed, studied_loop
from psstune.design.tracking import SAME_MODE, Exemptions, already_worse
from psstune.design.trial import Conditions, Trial
from psstune.linear.feedback.closed_loop import ClosedLoop
from psstune.linear.feedback.margins import Crossings, LoopMargins, loop_margins
from psstune.linear.feedback.unit_loop import UnitSamples
from psstune.linear.model.kron import kron_reduced
from psstune.linear.model.plant import Plant
from psstune.linear.spectra.eigen import ROUNDING, SLOWEST_SWING_RAD_S, SPARSE_PAYS, in_band
from psstune.linear.spectra.modes import Mode
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.contingencies import Contingency
from psstune.simulator.grid.stabilizers import with_settings
from psstune.simulator.models.diagram import Ways
from psstune.simulator.small_signal.outage_plants import OutagePlants
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.simulator.small_signal.spectrum import AsGiven, Spectrum, bare_spectrum, spectrum_of
from psstune.study.schema import Goal
from psstune.study.settings import Settings

_SMALL_OUTAGE = 300  # states; a larger grid's outage has its limits checked in the usual way alone
STABLE = Check("stable", "Largest real part (1/s)", math.nan, 0.0, CANNOT_TELL, form="z.3f")


@dataclass(frozen=True)
class Scope:
    """What is examined."""

    goal: Goal
    settings: Settings = ()
    own: tuple[str, ...] = ()  # the generators whose modes count with modes = "own"
    units: tuple[str, ...] = ()  # those whose stabilizers are checked
    # Their devices, with nothing to tune: first those of the settings, and then any others of the case.
    mappings: tuple[ParameterMap, ...] = ()

    def counts(self, mode: Mode) -> bool:
        """Tell whether the targets apply to a mode in the band."""
        return self.goal.modes == "all" or mode.is_led_by(self.own)

    def around(self, mapping: ParameterMap, case: Case) -> Case:
        """Give the case with all the settings in it, but for those that the map's probes bring."""
        inside = [site.template for site in mapping.sites]
        others = [each for each in self.settings if each.generator not in mapping.generators]
        records = [
            each for each in self.settings if each.input == "record" and each not in (*inside, *others)
        ]
        return with_settings(case, [*others, *records])


@dataclass(frozen=True)
class Examined:
    """One scenario or outage, in one way."""

    ways: Ways
    spectrum: Spectrum
    targeted: Sequence[Mode]
    outside: Sequence[Mode]  # the least damped oscillation outside the band that counts, if there is one
    checks: Sequence[Check]  # without the scenario's name
    margins: Mapping[str, LoopMargins | None] = field(default_factory=dict)  # None where it is unstable
    phase_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    samples: Mapping[str, UnitSamples] = field(default_factory=dict)  # but for an outage


Examinations = tuple[BothWays, list[Examined]]


@dataclass(frozen=True)
class _Sources:
    """Where the models of one scenario come from, in any way."""

    closed: Callable[[Ways], Plant]
    opened: Sequence[Callable[[Ways], Plant]]  # at each of the scope's maps
    as_given: Callable[[Ways], Spectrum]
    without_stabilizers: Callable[[Plant], Complexes]  # the eigenvalues of the first open plant
    has_limits_each_way: bool


def examine_scenario(scope: Scope, case: Case) -> Examinations:
    """Examine one of the study's own scenarios. A large grid's modes are followed from the case as given."""
    goal, listed = scope.goal, goals.tuning_listing(scope.goal)
    tuned = with_settings(case, scope.settings) if scope.settings else case
    given = AsGiven.of(case, listed, [each.generator for each in scope.settings] or scope.own)
    found = both_ways(listed, tuned, given, scope.counts)

    def opened(mapping: ParameterMap, ways: Ways) -> Plant:
        return open_plant(mapping, replace(scope.around(mapping, case), ways=ways))

    def without_stabilizers(plant: Plant) -> Complexes:
        if plant.system.size <= SPARSE_PAYS:
            return bare_spectrum(plant, listed.region).eigenvalues
        loop = studied_loop(scope.mappings[0], goal, plant, case)
        return np.append(loop.poles(goal.band_hz)[1].values, loop.fixed)

    sources = _Sources(
        cache(lambda ways: linearize_cached(replace(tuned, ways=ways))),
        [partial(opened, each) for each in scope.mappings],
        partial(spectrum_taken, listed, case, given),
        without_stabilizers,
        found.listed_below is None and len(found.eigenvalues) <= SPARSE_PAYS,
    )
    examined = [_examined(scope, sources, *each) for each in found.every_way.items()]
    return found, [
        replace(each, samples=UnitSamples.of(sources.closed(each.ways), scope.units))
        if each.margins
        else each
        for each in examined
    ]


class OutageExaminer:
    """Examines the outages of one case, on ANDES systems that each worker keeps and starts again."""

    def __init__(self, scope: Scope, case: Case) -> None:
        self._scope, self._listed = (
            scope,
            replace(goals.tuning_listing(scope.goal), in_full_up_to=SPARSE_PAYS),
        )
        self._tuned, self._given = OutagePlants(with_settings(case, scope.settings)), OutagePlants(case)
        self._opened = [OutagePlants(probed(each, scope.around(each, case))) for each in scope.mappings]

    def examine(self, contingency: Contingency) -> Examinations | InputError:
        scope = self._scope
        try:
            plants = self._tuned.under(contingency)
            closed, given = cache(plants.plant), cache(partial(self._given.under, contingency))
            found = in_each_way(lambda ways: self._spectrum(closed(ways)), plants.ways, scope.counts)
            sources = _Sources(
                closed,
                [each.under(contingency).plant for each in self._opened],
                lambda ways: self._spectrum(given().plant(ways)),
                lambda plant: bare_spectrum(plant, self._listed.region).eigenvalues,
                closed(()).system.size <= _SMALL_OUTAGE,
            )
            return found, [_examined(scope, sources, *each) for each in found.every_way.items()]
        except InputError as error:
            return error

    def _spectrum(self, plant: Plant) -> Spectrum:
        size = plant.system.size
        if size > _SMALL_OUTAGE and self._scope.goal.modes == "all":
            return bare_spectrum(plant, self._listed.region)
        return spectrum_of(
            replace(plant, system=kron_reduced(plant.system)) if size > SPARSE_PAYS else plant, self._listed
        )


def _examined(scope: Scope, sources: _Sources, ways: Ways, spectrum: Spectrum) -> Examined:
    goal, targeted = scope.goal, [mode for mode in spectrum.modes if scope.counts(mode)]
    before = sources.as_given(ways) if goal.modes == "own" and scope.settings else spectrum
    checks = [*target_checks(goal, targeted), _stability(spectrum)]
    found = Examined(ways, spectrum, targeted, _weakest_outside(goal, spectrum, before), checks)
    if not scope.units or (ways and not sources.has_limits_each_way):
        return found

    closed, opened = sources.closed(ways), [each(ways) for each in sources.opened]
    exemptions = Exemptions(already_worse(goal, spectrum.eigenvalues))
    if len(exemptions.already_worse) and opened:  # only then does it matter how they stood without them
        exemptions = Exemptions(already_worse(goal, sources.without_stabilizers(opened[0])))
    margins = dict(zip(scope.units, loop_margins(closed, scope.units), strict=True))
    ranges: dict[str, tuple[float, float]] = {}
    is_stable = spectrum.stable is not False
    for mapping, plant in zip(scope.mappings, opened, strict=True):
        crossings = Crossings.joined([margins[name].crossings for name in mapping.generators])
        trial = Trial(
            goal,
            mapping,
            np.empty(0),
            [Conditions("", exemptions, {Phase.KEY: Phase.observe(goal, mapping, plant)})],
            [ClosedLoop(spectrum.eigenvalues, None, known_crossings=crossings)],
            [(spectrum.modes, before.modes)],
        )
        kinds = (
            each for each in LIMITS if not issubclass(each, Ceiling) and each.applies(goal, mapping.sites)
        )
        for check in (check for kind in kinds for check in kind(goal).checks(trial)):
            if check.generator in closed.generators or (not check.generator and mapping is scope.mappings[0]):
                checks.append(check)
        active = ParameterMap([replace(site, rests=False) for site in mapping.sites])
        ends = Phase(goal).ranges(replace(trial, mapping=active)).tolist()
        ranges |= {
            name: (low, high)
            for name, (low, high) in zip(mapping.generators, ends, strict=True)
            if low <= high
        }
        is_stable = is_stable or trial.modes.stable(0)
    running = {
        name: each if is_stable else None for name, each in margins.items() if name in closed.generators
    }
    return replace(found, margins=running, phase_ranges=ranges)


def target_checks(goal: Goal, modes: Sequence[Mode]) -> Iterator[Check]:
    """Check each of the goal's targets against the worst of these modes."""
    for key, title, form in (
        ("damping_ratio", "Damping ratio", ".4f"),
        ("real_part", "Real part (1/s)", ".3f"),
    ):
        if (target := getattr(goal, key)) and modes:
            figures = np.array([mode.damping_ratio if target > 0 else mode.real for mode in modes])
            worst = int((figures / target).argmin())
            figure, leader = float(figures[worst]), modes[worst].leader
            yield Check(key, title, figure, target, figure / target - 1, leader, None, target > 0, form)


def _stability(spectrum: Spectrum) -> Check:
    if spectrum.stable is None:
        return replace(STABLE, seen="not every eigenvalue could be accounted for")
    value = max(spectrum.eigenvalues.tolist(), key=lambda each: each.real, default=complex(math.nan))
    if not spectrum.stable:
        seen = f"the eigenvalue {value.real:+.3g} ± j{abs(value.imag):.3g} grows"
        return replace(STABLE, figure=value.real, room=-value.real, seen=seen)
    if spectrum.listed_below is not None:  # the slowest eigenvalue is not among those that were looked for
        return replace(STABLE, room=math.inf)
    figure = value.real if value.real < -ROUNDING else 0.0
    return replace(STABLE, figure=figure, room=-figure)


def _weakest_outside(goal: Goal, spectrum: Spectrum, before: Spectrum) -> list[Mode]:
    """With modes = "own", only an oscillation that the settings have moved counts."""
    values = spectrum.eigenvalues
    values = values[~in_band(values, goal.band_hz) & (values.imag > SLOWEST_SWING_RAD_S)]
    if goal.modes == "own":
        moves = np.abs(values[:, None] - before.eigenvalues).min(axis=1, initial=np.inf)
        values = values[moves > SAME_MODE * np.abs(values)]
    return [
        Mode(each.real, each.imag) for each in values[np.argsort(-values.real / np.abs(values))[:1]].tolist()
    ]
