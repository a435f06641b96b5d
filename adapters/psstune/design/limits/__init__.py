"""The limits of a study, one in each file. docs/architecture.md shows how to add one."""

from collections.abc import Mapping, Sequence

from psstune.base.arrays import Complexes
from psstune.design.limits.base import Limit
from psstune.design.limits.frequency_output import FrequencyOutput
from psstune.design.limits.gain_margin import GainMargin
from psstune.design.limits.guard import Guard
from psstune.design.limits.harm import Harm
from psstune.design.limits.high_frequency_gain import HighFrequencyGain
from psstune.design.limits.phase import Phase
from psstune.design.limits.ramp_output import RampOutput
from psstune.design.mapping import ParameterMap
from psstune.linear.model.plant import Plant
from psstune.study.schema import Goal

# Where a device cannot meet all of its limits, the earlier one wins.
LIMITS: tuple[type[Limit], ...] = (
    Guard,
    GainMargin,
    HighFrequencyGain,
    RampOutput,
    FrequencyOutput,
    Phase,
    Harm,
)
LIMIT_KEYS = tuple(kind.KEY for kind in LIMITS)


def observations(goal: Goal, mapping: ParameterMap, plant: Plant) -> dict[str, Complexes]:
    """What each of the study's limits needs to know of one scenario, by its key."""
    return {
        kind.KEY: kind.observe(goal, mapping, plant) for kind in LIMITS if kind.applies(goal, mapping.sites)
    }


def limits_of(goal: Goal, observed: Sequence[Mapping[str, Complexes]]) -> tuple[Limit, ...]:
    """The study's limits, from the `observations` of the scenarios that are tuned on."""
    return tuple(
        kind(goal, [each[kind.KEY] for each in observed]) for kind in LIMITS if kind.KEY in observed[0]
    )
