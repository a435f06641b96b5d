"""Which units need no change, where the phase comes first."""

from collections.abc import Sequence

import numpy as np

from psstune.design.formulation import Formulation
from psstune.design.goal import margin_of
from psstune.design.problem import trial_of
from psstune.simulator.small_signal.spectrum import Spectrum


def groups_to_leave(formulation: Formulation, before: Sequence[Spectrum]) -> set[str]:
    """An existing device within all its limits, whose unit has no part in a mode that misses the targets.

    And an optional new one, if no mode misses them, or if it cannot meet its own limits.
    """
    goal, sites = formulation.goal, formulation.mapping.sites
    weak = [mode for scenario in before for mode in scenario.modes if margin_of(goal, mode) < 1]
    if goal.modes == "own":
        weak = [mode for mode in weak if mode.is_led_by(formulation.mapping.generators)]
    needed = {name for mode in weak for name in mode.generators}
    unable = {generator for _, generator in formulation.attainable.obstacles}

    as_found = trial_of(formulation.problem(formulation.mapping.as_found()), np.empty(0))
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
