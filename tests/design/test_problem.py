"""The problem that a search sees, against ANDES and finite differences."""

import numpy as np
import pytest
from scipy.optimize import minimize

import psstune
from psstune.design.formulation import Formulation
from psstune.design.setup import set_up
from psstune.linear.feedback.reduction import FULL
from psstune.linear.spectra.eigen import damping_ratios, in_band
from psstune.running.workers import Workers
from support import (
    ADMITTANCES,
    ANDES_CASES,
    BOUNDS,
    GOAL,
    SMALL,
    case_of,
    distance,
    eigenvalues,
    stabilizer,
    study,
)

EXCITER_CASES = [
    *(
        f"kundur/kundur_{name}.xlsx"
        for name in ("full", "exst1", "sexs", "esst3a", "esdc2a", "exdc2_zero_tb", "ieeest")
    ),
    *(
        f"ieee14/ieee14_{name}.xlsx"
        for name in ("esac1a", "esst1a", "exac1", "exac4", "esst4b", "ieeet1", "ac8b")
    ),
]


@pytest.mark.parametrize("signal", ["speed", "power"])
@pytest.mark.parametrize("name", EXCITER_CASES)
def test_the_outside_loop_is_andes_closed_loop(name, signal):
    case = case_of(ANDES_CASES / name)
    sites = [unit.label for unit in case.generators if unit.exciter][
        name.endswith("ieeest.xlsx") :
    ]  # that one keeps its own
    keys = (
        f'input = "{signal}"\nK = {8 if signal == "speed" else 0.3}\nT1 '
        "= 0.4\nT2 = 0.05\nT3 = 0.3\nT4 = 0.001"
    )
    result = psstune.tune(study(stabilizer(*sites, keys=keys) + GOAL, ANDES_CASES / name), workers=1)
    assert result.mismatch < 1e-7
    assert distance(eigenvalues(result), [mode.eigenvalue for mode in result.before[0].modes]) > 0.05


def _differences(function, vector):
    steps = 1e-6 * np.diag(vector)
    return np.array(
        [(function(vector + step) - function(vector - step)) / (2 * step.sum()) for step in steps]
    ).T


@pytest.mark.parametrize(
    "text",
    [
        SMALL + "real_part = -1",
        SMALL + 'real_part = -3\nobjective = "squares"',
        SMALL + "gain_margin_db = 40\nmax_high_frequency_gain = 5",
        stabilizer(
            2,
            3,
            keys='input = "power"\nshared = true\nK = [0.01, 1]\nTw = [1, 9]\nT1 = [0.05, 1]\nT2 = [0.1, 1]',
        )
        + GOAL,
    ],
)
def test_the_derivatives_are_the_finite_differences(text):
    problem = psstune.problem(study(ADMITTANCES + text))
    vector = problem.lower + np.random.default_rng(1).uniform(0.02, 0.1, len(problem.lower)) * (
        problem.upper - problem.lower
    )
    objective, gradient = problem.gradient(vector)
    assert objective == pytest.approx(problem.evaluate(vector))
    assert np.abs(gradient).max() > 0.01
    assert gradient == pytest.approx(_differences(problem.evaluate, vector), rel=1e-4, abs=1e-5)
    pieces = _differences(lambda at: np.sort(problem._searched.local_model(at).values), vector)
    model = problem._searched.local_model(vector)
    assert model.slopes[np.argsort(model.values)] == pytest.approx(pieces, rel=1e-3, abs=1e-4)


def test_a_reduced_plant_is_smaller_and_each_refinement_is_closer():
    text = stabilizer(26, 47, 50, 79) + GOAL
    with Workers(1) as workers:
        found = Formulation(set_up(psstune.load_study(study(text, ANDES_CASES / "npcc/npcc.xlsx"))), workers)
        controller, errors, sizes = found.mapping.controller, [], []
        devices = controller.state_space(found.mapping.values(found.design.vector))
        full = controller.closed_eigenvalues(found.loops[0].full.dense(), devices)
        weak = full[in_band(full, (0.2, 3)) & (damping_ratios(full) < 0.2)]
        for _ in range(FULL + 1):
            errors.append(distance(weak, controller.closed_eigenvalues(found.small[0].loop, devices)))
            sizes.append(len(found.small[0].loop.a))
            found.refine()
    assert sizes[0] < sizes[-1] / 2
    assert errors[0] < 0.02
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] == 0


def test_conventional_brings_the_torque_into_phase_with_speed():
    result = psstune.tune(study(stabilizer(2, keys=BOUNDS) + GOAL), optimizer="conventional", workers=1)
    (own,), swing_hz = result.stabilizers, result.before[0].modes[0].frequency_hz
    frequencies = result.to_dict()["phase_frequencies_hz"]
    assert np.interp(swing_hz, frequencies, own.typical.lag_deg[: len(frequencies)]) < -60
    assert np.interp(swing_hz, frequencies, own.phase_deg) == pytest.approx(0, abs=2)
    assert result.scenarios[0].stable


def test_the_problem_can_be_handed_to_scipy():
    problem = psstune.problem("pso-wscc-j2")
    printed = problem.vector(psstune.read_settings("pso-wscc-j2"))
    found = minimize(problem.gradient, printed, jac=True, bounds=problem.bounds, method="SLSQP")
    assert found.fun < problem.evaluate([printed])[0]
    confirmed = psstune.modes("pso-wscc-j2", problem.settings(found.x)).scenarios[0]
    assert confirmed.modes[0].damping_ratio == pytest.approx(-0.264 * found.fun, abs=1e-3)
