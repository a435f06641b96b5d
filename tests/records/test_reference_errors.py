"""The causes that docs/validation.md gives for errors that come from how PSS/E steps through time.

It integrates by second-order Adams-Bashforth. So at a step h, a mode λ rings there as ln(z)/h, where
z² = (1 + 1.5hλ)z − 0.5hλ.
"""

import numpy as np
import pytest
from scipy.optimize import least_squares

import psstune
from support import SHARED, needs_shared, study

pytestmark = needs_shared
STEP_S = 0.005  # PSS/E's and ours


def compared(name, column, duration_s):
    folder = SHARED / "psse/traces" / name
    times = f"duration_s = {duration_s}\nstep_s = {STEP_S}"
    trip = f'[[disturbance]]\nname = "a"\n{times}\nevents = [{{ at = 1, trip = "101-102:1" }}]'
    path = study(trip, folder / "case.raw", folder / "case.dyr")
    result = psstune.validate(path, folder / "trace.csv", workers=1)
    return next(each for each in result.columns if each.name == column)


def fitted_mode(time_s, values):
    """Of one swing near 2 Hz about a constant, after the trip."""
    time_s, values = time_s[time_s > 1.1], values[time_s > 1.1]

    def misfit(mode):
        swing = np.exp(complex(*mode) * time_s)
        shapes = np.column_stack([swing.real, swing.imag, np.ones_like(time_s)])
        return shapes @ np.linalg.lstsq(shapes, values, rcond=None)[0] - values

    return complex(*least_squares(misfit, [0, 4 * np.pi]).x)


def test_psses_classical_machine_rings_as_adams_bashforth_makes_our_mode_ring():
    angle = compared("gencls", "angle_deg:102", 4)
    theirs = fitted_mode(*angle.reference)
    mode = 2 / STEP_S * np.tanh(fitted_mode(*angle.ours) * STEP_S / 2)  # without our trapezoidal rule's error
    growth_per_step = max(np.roots([1, -1 - 1.5 * STEP_S * mode, 0.5 * STEP_S * mode]), key=abs)
    assert abs(mode - theirs) > 0.015
    assert np.log(growth_per_step) / STEP_S == pytest.approx(theirs, abs=1e-4)


def test_psses_field_voltage_is_one_step_late_where_sexs_has_no_lag():
    field = compared("sexs-no-te", "efd_pu:102", 1.5)
    time_s, theirs = field.reference
    delayed = np.interp(time_s - STEP_S, *field.ours)
    assert field.error > 0.02
    assert np.abs(delayed - theirs).max() < 0.005 * field.excursion
