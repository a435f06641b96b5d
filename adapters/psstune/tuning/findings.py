"""What a user must know about a tuned design, beyond its score."""

import math
from collections.abc import Sequence

from psstune.analysis.modal import ScenarioModes
from psstune.base.errors import listing
from psstune.design import goal as goals
from psstune.design.formulation import Formulation
from psstune.design.limits.base import MODEST_EASING
from psstune.design.limits.high_frequency_gain import HighFrequencyGain
from psstune.design.limits.ramp_output import RampOutput
from psstune.design.setup import Setup
from psstune.design.sites import SHORTEST_LAG_S, Site
from psstune.review.stabilizer_margins import saturation_warnings, torsion_warnings
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study.schema import Goal
from psstune.study.settings import Setting
from psstune.tuning.shortfall import StuckMode
from psstune.tuning.verdict import Verdict, margin_on

_MOST_NAMED = 5
_TWO_STEPS_S = 1 / 60  # of PSS/E's usual half a cycle
_USUAL_PEAK_GAIN = 5_000
_USUAL_GAIN_MARGIN_DB = 6


def design_warnings(
    setup: Setup, verdict: Verdict, before: Sequence[ScenarioModes], stuck: Sequence[StuckMode]
) -> list[str]:
    goal = setup.study.goal
    warnings = [
        *saturation_warnings(verdict.stabilizers),
        *dict.fromkeys(each.sentence() for each in stuck[:_MOST_NAMED]),
    ]
    if len(stuck) > _MOST_NAMED:
        warnings.append(
            f"{len(stuck) - _MOST_NAMED} more modes hardly moved; see stuck_modes in result.json."
        )
    if missed := [f"'{s.name}'" for s in verdict.scenarios if s.check_only and margin_on(setup, [s]) < 1]:
        warnings.append(
            f"The goal is missed in the checked-only scenario {listing(missed)}, "
            "which the verdict leaves out."
        )
    old, new = (
        margin_on(setup, [each for each in side if not each.check_only])
        for side in (before, verdict.scenarios)
    )
    if new + 1e-3 < old < goals.NO_MODE_MARGIN and (new < 1 or goal.prefer == "margin"):
        warnings.append(f"The margin on the targets, {new:.3f}, is below the {old:.3f} of the case as given.")
    return [
        *warnings,
        *_unlimited(goal, setup.sites, verdict),
        *torsion_warnings(verdict.stabilizers),
    ]


def unfit_devices(formulation: Formulation, verdict: Verdict) -> list[str]:
    """Existing devices that break a limit at any gain, or that their ramp output holds to a token one."""
    # A restrained miss ends a little inside the limit that holds it.
    held = {
        each.generator: each.key
        for each in verdict.checks
        if each.key == RampOutput.KEY and each.room < MODEST_EASING
    }
    keys = ({} if verdict.goal_met else held) | {name: key for key, name in formulation.attainable.obstacles}
    eased = (
        "Within all limits, no settings were found that keep the grid stable. So an existing stabilizer "
        "that is above a limit on its gain or its output today was allowed to stay as far above it."
    )
    return [eased] * formulation.allows_present_excess + [
        f"The {site.present.model} of generator {site.generator} cannot meet {keys[site.generator]} "
        'at a useful gain. The remedy is a new PSS2B: put model = "PSS2B" in its table, without its bounds.'
        for site in formulation.mapping.sites
        if site.present
        and site.generator in keys
        and not STABILIZER_MODELS[site.present.model].rebuilds_speed
    ]


def _unlimited(goal: Goal, sites: Sequence[Site], verdict: Verdict) -> list[str]:
    """What the goal sets no limit on, and is out of the ordinary."""
    warnings = []
    free = {site.generator for site in sites if math.isinf(site.limit(goal, HighFrequencyGain.KEY))}
    highest = max(
        (each for each in verdict.stabilizers if each.generator in free),
        key=lambda each: each.peak_gain,
        default=None,
    )
    if highest and highest.peak_gain > _USUAL_PEAK_GAIN:
        warnings.append(
            f"Generator {highest.generator} has a peak gain of {highest.peak_gain:,.0f}, which would amplify "
            'noise; under [goal], prefer = "least_gain" lowers it, and max_high_frequency_gain limits it.'
        )
    thin = [
        each.generator
        for each in verdict.stabilizers
        if each.gain_margin_db and each.gain_margin_db < _USUAL_GAIN_MARGIN_DB
    ]
    if goal.gain_margin_db is None and thin:
        warnings.append(
            f"The gain margin is below {_USUAL_GAIN_MARGIN_DB} dB at generator {listing(thin)}; "
            "gain_margin_db under [goal] sets a floor."
        )
    return warnings


def on_bounds(site: Site, setting: Setting) -> list[str]:
    """The tuned parameters that ended on one. A bound may have more digits than the value."""
    tolerance = 1e-3 if site.digits else 1e-5
    is_changed = setting != site.present
    return [
        name
        for name, ends in site.ranges.items()
        if is_changed
        and any(math.isclose(setting.values[name], end, rel_tol=tolerance) for end in ends)
        and not (name == "TW1" and setting.values[name] == ends[1])  # which is where it should be
    ]


def value_warnings(sites: Sequence[Site], verdict: Verdict) -> list[str]:
    settings = {setting.generator: setting for setting in verdict.settings}
    pairs = [(site, settings[site.generator]) for site in sites if site.generator in settings]
    bounded = [
        f"{', '.join(names)} of generator {site.generator}"
        for site, each in pairs
        if (names := on_bounds(site, each))
    ]
    short = [
        f"{lag} of generator {site.generator}"
        for site, each in pairs
        for _, lag in STABILIZER_MODELS[each.model].stages
        if each != site.present and 0 < each.values[lag] < _TWO_STEPS_S
    ]
    warnings = [f"These values ended on a bound: {'; '.join(bounded)}."] * bool(bounded)
    if short:
        warnings.append(
            f"{listing(short, 6)} {'are too short as lags' if short[1:] else 'is too short a lag'} "
            "for PSS/E's usual step of half a cycle; "
            f"with `digits`, tuned lags stay at {SHORTEST_LAG_S} s or more."
        )
    return warnings
