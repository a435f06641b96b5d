"""The objectives and the guard, on eigenvalues worked out by hand."""

import numpy as np
import pytest

from psstune.design.goal import margin, squares
from psstune.design.limits.guard import Guard
from psstune.design.mapping import ParameterMap
from psstune.design.tracking import Exemptions, already_worse
from psstune.design.trial import Conditions, Trial
from psstune.linear.feedback.closed_loop import ClosedLoop
from psstune.study.schema import Goal

MODES = np.array([-0.6 + 0.8j, -3 + 4j, -0.7 + 2.4j])  # damping ratios 0.6, 0.6 and 0.28
GOAL = Goal(damping_ratio=0.2, guard_damping_ratio=0.05)


def guard_holds(goal, before, after):
    conditions = Conditions("base", Exemptions(already_worse(goal, np.array(before, complex))), {})
    trial = Trial(
        goal, ParameterMap([]), np.empty(0), [conditions], [ClosedLoop(np.array(after, complex), None)]
    )
    return all(check.passed for check in Guard(goal).checks(trial))


def test_the_margin_is_the_smallest_ratio():
    assert margin(Goal(damping_ratio=0.2), MODES) == pytest.approx(1.4)
    assert margin(Goal(real_part=-2), MODES) == pytest.approx(0.3)
    assert margin(Goal(damping_ratio=0.56, real_part=-1), MODES) == pytest.approx(0.5)


def test_squares_has_a_weight_only_with_both_targets():
    assert squares(Goal(real_part=-1, weight=7), MODES) == pytest.approx(0.4**2 + 0.3**2)
    assert squares(Goal(damping_ratio=0.5, weight=7), MODES) == pytest.approx(0.22**2)
    assert squares(Goal(damping_ratio=0.5, real_part=-1, weight=7), MODES) == pytest.approx(
        0.25 + 7 * 0.22**2
    )
    assert squares(GOAL, MODES) == 0


@pytest.mark.parametrize(
    ("before", "after", "holds"),
    [
        ([], [-2 + 30j, -0.001, 0, 1e-9 + 1e-6j], True),
        ([], [-1 + 30j], False),  # pushed above the band
        ([], [-0.01 + 0.5j], False),  # and below it
        ([], [0.01], False),
        ([], [1 + 5j], True),  # inside the band it is the objective's business
        ([-0.3 + 30j], [-0.4 + 30j], True),  # it was already worse
        ([-0.3 + 30j], [-0.1 + 30j], False),  # but must not be made worse still
        ([-0.3 + 30j], [-0.4 + 30j, -0.5 + 31j], False),  # and excuses no other
        ([-0.3 + 30j], [-3 + 30j, -1 + 60j], False),
        ([0.011], [0.011], True),
        ([0.011], [0.05], False),
    ],
)
def test_the_guard_outside_the_band(before, after, holds):
    assert guard_holds(GOAL, before, after) == holds


def test_a_study_can_raise_the_guard():
    assert not guard_holds(Goal(damping_ratio=0.2, guard_damping_ratio=0.1), [], [-2 + 30j])
