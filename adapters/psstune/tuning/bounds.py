"""Tuned values that ended on a bound, or that are too short for PSS/E."""

import math
from collections.abc import Sequence

from psstune.base.errors import listing
from psstune.design.sites import SHORTEST_LAG_S, Site
from psstune.simulator.models import STABILIZER_MODELS
from psstune.study.settings import Setting, Settings

_TWO_STEPS_S = 1 / 60  # of PSS/E's usual half a cycle


def on_bounds(site: Site, setting: Setting) -> list[str]:
    """Name the tuned parameters that ended on a bound. That may have more digits than the value."""
    tolerance = 1e-3 if site.digits else 1e-5
    is_changed = setting != site.present
    return [
        name
        for name, ends in site.ranges.items()
        if is_changed
        and any(math.isclose(setting.values[name], end, rel_tol=tolerance) for end in ends)
        and not (name == "TW1" and setting.values[name] == ends[1])  # which is where it should be
    ]


def value_warnings(sites: Sequence[Site], tuned: Settings) -> list[str]:
    settings = {setting.generator: setting for setting in tuned}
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
    warnings = [f"These values ended on a bound: {'; '.join(bounded)}."] if bounded else []
    if short:
        warnings.append(
            f"{listing(short, 6)} {'are too short as lags' if short[1:] else 'is too short a lag'} "
            "for PSS/E's usual step of half a cycle; "
            f"with `digits`, tuned lags stay at {SHORTEST_LAG_S} s or more."
        )
    return warnings
