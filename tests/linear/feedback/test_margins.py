"""Gain margins of known loops."""

import numpy as np
import pytest

from psstune.linear.feedback.controller import Chain, Controller
from psstune.linear.feedback.loop import Loop
from psstune.linear.feedback.margins import find_crossings


@pytest.mark.parametrize(
    ("order", "gain", "margin_db"),
    [(3, -2, 20 * np.log10(4)), (4, -1, 20 * np.log10(4)), (1, 0.5, 20 * np.log10(2)), (2, -2, np.inf)],
    ids=["three lags", "four lags", "a real eigenvalue crosses", "no crossing"],
)
def test_gain_margins_of_textbook_loops(order, gain, margin_db):
    loop = Loop(
        np.eye(order, k=-1) - np.eye(order), np.eye(order)[:, :1], np.eye(order)[-1:]
    )  # 1 / (s + 1)^order
    controller = Controller([Chain((0,), ())])
    closed = controller.closed_modal_form(loop, controller.state_space(np.array([float(gain)])))
    assert find_crossings(closed).margin_db.min(initial=np.inf) == pytest.approx(margin_db, abs=1e-3)
