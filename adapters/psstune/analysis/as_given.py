"""The modes of a study's scenarios before tuning.

A large grid is solved one way only, as the verdict solves it both ways afterwards. Where few units are tuned,
only its first scenario is searched. The others are followed from that one, by determinants that the tuned
grid needs anyway.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from psstune.analysis.both_ways import BothWays, both_ways, one_way
from psstune.analysis.modal import ScenarioModes
from psstune.base.arrays import Complexes
from psstune.design.setup import Setup
from psstune.linear.spectra.eigen import SPARSE_PAYS
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case
from psstune.simulator.small_signal.plant_cache import case_key, linearize_cached
from psstune.simulator.small_signal.spectrum import (
    MOST_CHANGED_UNITS,
    Listing,
    log_determinants,
    relative_of,
    spectrum_in_cache,
)


@dataclass(frozen=True)
class _Begun:
    modes: BothWays | None  # None if they are yet to be followed
    log_determinants: Complexes | None = None


def modes_as_given(
    setup: Setup, listing: Listing, tuned: Sequence[str], workers: Workers
) -> list[ScenarioModes]:
    """`tuned` are the generators whose stabilizers will change, if they are known."""
    scenarios, begin = setup.study.scenario, partial(_begin, listing, tuned)
    begun = setup.for_each(partial(begin, False), scenarios, workers, "Finding modes", partial(begin, True))
    waiting = [scenario for scenario, each in zip(scenarios, begun, strict=True) if not each.modes]
    follow, label = partial(_follow, listing, tuned, begun[0]), "Following the modes into other scenarios"
    followed = iter(setup.for_each(follow, waiting, workers, label))
    return [
        ScenarioModes.of(scenario, each.modes or next(followed))
        for scenario, each in zip(scenarios, begun, strict=True)
    ]


def _begin(listing: Listing, tuned: Sequence[str], is_first: bool, case: Case) -> _Begun:
    """While the first scenario is searched, the others get ready to follow it."""
    plant = linearize_cached(case)
    if plant.system.size <= SPARSE_PAYS:
        return _Begun(both_ways(listing, case))
    if plant.system.size <= listing.in_full_up_to or not 0 < len(tuned) <= MOST_CHANGED_UNITS:
        return _Begun(one_way(listing, case))
    if is_first:
        return _Begun(one_way(listing, case), log_determinants(plant, tuned))
    if spectrum_in_cache(listing, case_key(case)):
        return _Begun(one_way(listing, case))
    log_determinants(plant, tuned)  # into the cache
    return _Begun(None)


def _follow(listing: Listing, tuned: Sequence[str], first: _Begun, case: Case) -> BothWays:
    relative = None
    if first.modes and first.log_determinants is not None:  # else the first scenario's grid is a small one
        own = log_determinants(linearize_cached(case), tuned)
        relative = relative_of(first.modes, first.log_determinants - own)
    return one_way(listing, case, relative)
