"""Tries settings in the few scenarios that decide, on one ANDES system that restarts for each outage."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.errors import InputError
from psstune.design import goal as goals
from psstune.design.setup import Setup, Variant
from psstune.linear.model.kron import kron_reduced
from psstune.linear.model.plant import Plant
from psstune.linear.spectra.eigen import ROUNDING, SLOWEST_SWING_RAD_S, SPARSE_PAYS, damping_ratios, in_band
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.scenario import apply_scenario
from psstune.simulator.grid.stabilizers import with_settings
from psstune.simulator.small_signal.other_plants import PlantsAtPoint
from psstune.simulator.small_signal.outage_plants import OutagePlants
from psstune.simulator.small_signal.spectrum import Spectrum, bare_spectrum, spectrum_of
from psstune.study.schema import Goal, Scenario
from psstune.study.settings import Settings


def plants_in(
    setup: Setup, scenarios: Sequence[Scenario], change: Callable[[Case], Case]
) -> Iterator[tuple[str, Plant]]:
    """Give the plant of each scenario that has one, by its name, after this change to its case."""
    by_point = defaultdict(list)
    for each in scenarios:
        contingency = each.contingency if isinstance(each, Variant) else None
        by_point[each.origin if isinstance(each, Variant) else each.name, contingency].append(each)
    under: dict[str, OutagePlants] = {}
    for (origin, contingency), variants in by_point.items():
        usual = setup.scenario_named(origin)
        if origin not in under:
            under[origin] = OutagePlants(change(apply_scenario(setup.cases.of(usual), usual)))
        try:
            plants: PlantsAtPoint = under[origin].under(contingency)
            for each in variants:
                plant = plants.plant(each.ways if isinstance(each, Variant) else ())
                yield (
                    each.name,
                    replace(plant, system=kron_reduced(plant.system))
                    if plant.system.size > SPARSE_PAYS
                    else plant,
                )
        except InputError:
            if contingency is None:
                raise


@dataclass(frozen=True)
class Standing:
    """How a grid stands against the goal in some scenarios."""

    spectra: dict[str, Spectrum]
    shortfalls: Floats  # in each, the sum of the damping ratios that its modes lack
    squares: float  # the sum of their squares, over all
    least: float  # the least damping ratio of any oscillation
    growth: float  # the largest real part, if it is above zero

    @classmethod
    def of(cls, goal: Goal, spectra: dict[str, Spectrum]) -> "Standing":
        lacking = [lacking_damping(goal, each) for each in spectra.values()]
        values = np.concatenate([each.eigenvalues for each in spectra.values()])
        return cls(
            spectra,
            np.array([each.sum() for each in lacking]),
            float(sum(each @ each for each in lacking)),
            float(damping_ratios(values[values.imag > SLOWEST_SWING_RAD_S]).min(initial=1)),
            float(values.real[values.real > ROUNDING].max(initial=0)),
        )

    @property
    def is_met(self) -> bool:
        return not self.squares


def lacking_damping(goal: Goal, spectrum: Spectrum) -> Floats:
    """Give the damping ratio that each weak eigenvalue lacks, or the rate at which a real one grows."""
    values = spectrum.eigenvalues[spectrum.eigenvalues.imag >= 0]
    inside, swings = in_band(values, goal.band_hz), values.imag > SLOWEST_SWING_RAD_S
    lacking = np.where(swings, goal.guard_damping_ratio - damping_ratios(values), values.real - ROUNDING)
    lacking[inside] = goals.needed_shift(goal, values[inside]) / np.abs(values[inside])
    return np.asarray(lacking[lacking > 0])


def tried(shared: tuple[Setup, Sequence[Scenario], bool], settings: Settings) -> Standing:
    """Solve these scenarios with the settings in them. Only if asked, tell whose modes they have."""
    setup, scenarios, names_modes = shared
    goal = setup.study.goal
    listed = replace(goals.tuning_listing(goal), in_full_up_to=SPARSE_PAYS)
    spectra = {
        name: spectrum_of(plant, listed) if names_modes else bare_spectrum(plant, listed.region)
        for name, plant in plants_in(setup, scenarios, lambda case: with_settings(case, settings))
    }
    return Standing.of(goal, {each.name: spectra[each.name] for each in scenarios if each.name in spectra})
