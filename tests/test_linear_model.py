"""The plant, the outside loop and the derivatives, against ANDES's own closed loop and plain numerics."""

import json

import numpy as np
import pytest
import scipy.linalg

import psstune
from psstune.design.formulation import Formulation
from psstune.design.setup import set_up
from psstune.linear.modes import damping_ratios, in_band
from psstune.linear.plant import eigenvalues as eigenvalues_of
from psstune.linear.reduction import FULL
from psstune.running.workers import Workers
from psstune.simulator.linearize import full_jacobian, linearize
from psstune.simulator.operating_point import at_rest
from psstune.simulator.system import quiet
from support import (
    ANDES_CASES,
    GOAL,
    SMALL,
    case_of,
    distance,
    edited_case,
    eigenvalues,
    finish,
    stabilizer,
    start,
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


def test_an_ieeest_without_filters_is_not_ignored_as_in_stock_eig():
    values = dict.fromkeys(["A1", "A2", "A3", "A4", "A5", "A6"], 0) | {
        "MODE": 1,
        "KS": 20,
        "T5": 10,
        "T6": 10,
    }
    values |= {"T1": 0.5, "T2": 0.05, "T3": 0.5, "T4": 0.05}
    case = case_of(ANDES_CASES / "kundur/kundur_exst1.xlsx")
    devices = [
        ("IEEEST", {"idx": unit.label, "avr": unit.exciter["idx"], **values}) for unit in case.generators
    ]
    found = eigenvalues_of(linearize(case.edited(added=devices)).a)
    assert distance([-0.970 + 3.655j], found) < 2e-3  # ANDES's time domain gives -0.99 ± j3.64
    assert distance([-0.077 + 4.094j], found) > 0.5


def test_the_eigenvalues_are_the_finite_ones_of_andes_pencil():
    case = case_of(ANDES_CASES / "ieee14/ieee14.json")
    with quiet():
        system = at_rest(case).system
        mass = np.diag(np.concatenate([system.dae.Tf, np.zeros(system.dae.m)]))
        pencil = scipy.linalg.eigvals(full_jacobian(system).toarray(), mass)
    ours, theirs = eigenvalues_of(linearize(case).a), pencil[np.isfinite(pencil)]
    swings = [
        values[(values.imag > 0.1) & (abs(values) < 50) & (damping_ratios(values) < 0.9)]
        for values in (ours, theirs)
    ]
    assert len(swings[0]) == len(swings[1]) > 4
    assert distance(*swings) < 1e-4


@pytest.mark.parametrize(
    ("name", "least"), [("ieee39/ieee39_full.xlsx", 0.1533), ("wecc/wecc_full.xlsx", 0.0100)]
)
def test_cases_that_stock_eig_calls_unstable_are_stable(name, least):
    (scenario,) = psstune.modes(ANDES_CASES / name).scenarios
    assert scenario.stable
    assert scenario.modes[0].damping_ratio == pytest.approx(least, abs=5e-5)


def test_one_classical_machine_swings_as_the_textbook_says():
    machine = {"idx": "G", "bus": 1, "gen": "G", "M": 8, "D": 4, "xd1": 0.3}
    tables = {
        "Bus": [{"idx": 1}, {"idx": 2}],
        "Line": [{"bus1": 1, "bus2": 2, "r": 0, "x": 0.5}],
        "PV": [{"idx": "G", "bus": 1, "p0": 0.8}],
        "Slack": [{"idx": "grid", "bus": 2}],
        "GENCLS": [machine],
    }
    terminal = np.exp(1j * np.arcsin(0.8 * 0.5))
    inner = terminal + 0.3 * (terminal - 1) / 0.5
    expected = np.roots([8, 4, 120 * np.pi * inner.real / 0.8]).max()
    found = psstune.modes(
        edited_case("wscc-9", lambda case: (case.clear(), case.update(tables))), all_eigenvalues=True
    )
    assert eigenvalues(found) == pytest.approx([expected], abs=1e-5)
    assert found.scenarios[0].modes[0].generators == ["1"]


def test_the_angle_reference_is_no_mode_and_the_common_speed_is_no_instability():
    (scenario,) = psstune.modes("two-area", all_eigenvalues=True).scenarios  # no governors and no damping
    assert scenario.stable
    assert np.sum(abs(scenario.eigenvalues) < 1e-3) == 1
    assert abs(psstune.modes("wscc-9", all_eigenvalues=True).scenarios[0].eigenvalues).min() > 1e-6


def test_local_modes_name_their_own_area():
    _, *local = psstune.modes("two-area").scenarios[0].modes[:3]
    assert sorted(sorted(mode.generators[:2]) for mode in local) == [["1", "2"], ["11", "12"]]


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
    problem = psstune.problem(study(text))
    vector = problem.lower + np.random.default_rng(1).uniform(0.02, 0.1, len(problem.lower)) * (
        problem.upper - problem.lower
    )
    objective, gradient = problem.gradient(vector)
    assert objective == pytest.approx(problem.evaluate(vector))
    assert np.abs(gradient).max() > 0.01
    assert gradient == pytest.approx(_differences(problem.evaluate, vector), rel=1e-4, abs=1e-5)
    pieces = _differences(lambda at: np.sort(problem.local_model(at).values), vector)
    model = problem.local_model(vector)
    assert model.slopes[np.argsort(model.values)] == pytest.approx(pieces, rel=1e-3, abs=1e-4)


def test_a_reduced_plant_is_smaller_and_each_refinement_is_closer():
    text = stabilizer(26, 47, 50, 79) + GOAL
    with Workers(1) as workers:
        found = Formulation(set_up(psstune.load_study(study(text, ANDES_CASES / "npcc/npcc.xlsx"))), workers)
        controller, errors, sizes = found.mapping.controller, [], []
        devices = controller.state_space(found.mapping.values(found.design.vector))
        full = controller.closed_eigenvalues(found.loops[0].full, devices)
        weak = full[in_band(full, (0.2, 3)) & (damping_ratios(full) < 0.2)]
        for _ in range(FULL + 1):
            errors.append(distance(weak, controller.closed_eigenvalues(found.loops[0].small, devices)))
            sizes.append(len(found.loops[0].small.a))
            found.refine()
    assert sizes[0] < sizes[-1] / 2
    assert errors[0] < 0.02
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] == 0


STOCK_ANDES = """
import json, sys, andes
found = []
for case in sys.argv[1:]:
    system = andes.load(case, default_config=True, no_output=True)
    system.PFlow.run(), system.EIG.run()
    found.append([[value.real, value.imag] for value in system.EIG.mu])
json.dump(found, open("stock.json", "w"))
"""


def test_tuned_json_gives_the_reported_modes_in_stock_andes(tmp_path):
    names = ["new-england", "tabu-j2", "four-algorithms", "hde-scheme5"]
    results = [
        psstune.tune(name, optimizer="gradient", max_evaluations=60, out=name, report=False, workers=1)
        for name in names
    ]
    home = {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path)}
    status, _, errors = finish(
        start("-c", STOCK_ANDES, *(f"{name}/tuned.json" for name in names), module=None, env=home)
    )
    assert status == 0, errors
    for result, stock in zip(results, json.loads((tmp_path / "stock.json").read_text()), strict=True):
        assert distance(eigenvalues(result), [complex(*value) for value in stock]) < 1e-3
