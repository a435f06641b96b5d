"""Kron's reduction, against the system that has every bus."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from psstune.linear.model.descriptor import Descriptor
from psstune.linear.model.kron import kron_reduced
from psstune.simulator.grid.stabilizers import with_settings
from psstune.simulator.small_signal.klu import Klu
from psstune.simulator.small_signal.other_plants import linearize
from psstune.simulator.small_signal.spectrum import torn_at
from psstune.study.settings import Setting
from support import WECC, case_of


def wecc():
    return case_of(WECC, dyr=WECC.with_name("wecc_full.dyr"))


def assert_alike(system, reduced):
    for ours, theirs in zip(reduced.dense(), system.dense(), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-10 * np.abs(theirs).max())


def test_most_of_a_grids_buses_go_and_its_state_space_form_stays():
    system = linearize(wecc()).system
    reduced = kron_reduced(system)
    assert reduced.j.shape[0] - reduced.size < (system.j.shape[0] - system.size) / 2
    assert_alike(system, reduced)


def test_a_units_stabilizer_leaves_the_reduced_rest_of_the_grid_the_same_to_the_last_bit():
    case, values = wecc(), {"K": 5, "Tw": 10, "T1": 0.2, "T2": 0.03, "T3": 0.2, "T4": 0.03}
    plants = [linearize(each) for each in (case, with_settings(case, [Setting("115", values)]))]
    old, new = (torn_at(replace(each, system=kron_reduced(each.system)), ["115"]) for each in plants)
    assert old.key == new.key


@pytest.mark.parametrize("left_over", [0, 1e-13, 1e-3])
def test_a_bus_whose_series_capacitor_cancels_its_line_stays(left_over):
    """A chain of seven buses, with machines at the first and the third, and the capacitor between them."""
    susceptances = np.array([4, left_over - 4, 5, 7, 6, 3.0])
    incidence = np.eye(6, 7) - np.eye(6, 7, 1)
    admittances = incidence.T @ (susceptances[:, None] * incidence) + np.diag([1, 0, 0, 0, 0, 0, 2])
    terminals = np.eye(14)[[0, 5]]
    j = np.block([[-np.eye(2), terminals], [terminals.T, np.kron(admittances, [[0.1, 1], [-1, 0.1]])]])
    system = Descriptor(*map(sparse.csr_array, (j, np.eye(2), np.eye(2, 16, 2))), Klu)
    reduced = kron_reduced(system)
    assert reduced.j.shape[0] == 2 + 3 * 2
    assert_alike(system, reduced)
