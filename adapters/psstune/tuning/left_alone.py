"""Which units need no change, where the phase comes first."""

from collections.abc import Sequence

import numpy as np

from psstune.analysis.both_ways import BothWays
from psstune.design.formulation import Formulation
from psstune.design.goal import margin_of


def groups_to_leave(formulation: Formulation, before: Sequence[BothWays]) -> set[str]:
    """An existing device within all its limits, whose unit has no part in a mode that misses the targets.

    And an optional new one, if no mode misses them, or if it cannot meet its own limits.
    """
    goal, sites = formulation.goal, formulation.mapping.sites
    weak = [
        mode
        for each in before
        for way in each.every_way.values()
        for mode in way.modes
        if margin_of(goal, mode) < 1
    ]
    if goal.modes == "own":
        weak = [mode for mode in weak if mode.is_led_by(formulation.mapping.generators)]
    needed = {name for mode in weak for name in mode.generators}
    unable = {generator for _, generator in formulation.attainable.obstacles}

    as_found = formulation.problem(formulation.mapping.as_found()).trial(np.empty(0))
    outside = {
        check.generator
        for limit in formulation.limits
        if limit.ON_DEVICE or limit.NEEDS_EIGENVECTORS
        for check in limit.checks(as_found)
        if not check.passed
    }
    changes = set()
    for site in sites:
        if site.present:
            stays = site.generator not in needed | outside
        else:
            stays = site.is_optional and (not weak or site.generator in unable)
        if not (stays and site.can_rest):
            changes.add(site.group)
    return {site.group for site in sites} - changes
