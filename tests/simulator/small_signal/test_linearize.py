"""The linear model, against theory and ANDES."""

import numpy as np
import pytest
import scipy.linalg

import psstune
from psstune.linear.spectra.eigen import damping_ratios
from psstune.linear.spectra.eigen import eigenvalues as eigenvalues_of
from psstune.simulator.engine.operating_point import at_rest
from psstune.simulator.engine.system import quiet
from psstune.simulator.small_signal.linearize import full_jacobian
from psstune.simulator.small_signal.other_plants import linearize
from support import (
    ANDES_CASES,
    case_of,
    distance,
    edited_case,
    eigenvalues,
)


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
    found = eigenvalues_of(linearize(case.edited(added=devices)).system.dense()[0])
    assert distance([-0.970 + 3.655j], found) < 2e-3  # ANDES's time domain gives -0.99 ± j3.64
    assert distance([-0.077 + 4.094j], found) > 0.5


def test_the_eigenvalues_are_the_finite_ones_of_andes_pencil():
    case = case_of(ANDES_CASES / "ieee14/ieee14.json")
    with quiet():
        system = at_rest(case).system
        mass = np.diag(np.concatenate([system.dae.Tf, np.zeros(system.dae.m)]))
        pencil = scipy.linalg.eigvals(full_jacobian(system).toarray(), mass)
    ours, theirs = eigenvalues_of(linearize(case).system.dense()[0]), pencil[np.isfinite(pencil)]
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
