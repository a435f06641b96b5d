"""Whose mode it is, when inverter plants and other devices take part."""

from dataclasses import replace

import numpy as np
import pytest

import psstune
from psstune.linear.spectra.eigen import Eigenpairs
from psstune.linear.spectra.modes import modes_of
from psstune.simulator.small_signal.other_plants import linearize
from support import ANDES_CASES, DATA, case_of, study

FILES = DATA / "modes" / "inverter-mode" / "case.raw", DATA / "modes" / "inverter-mode" / "case.dyr"
RETUNED = '[[stabilizer]]\ngenerators = ["2"]\nmodel = "existing"\n[goal]\ndamping_ratio = 0.1\n'


def grid():
    return psstune.load_study(FILES[0], dyr=FILES[1])


def test_a_plants_mode_is_the_plants_and_a_rotors_is_the_machines():
    modes = psstune.modes(grid()).scenarios[0].modes
    assert (round(modes[0].frequency_hz, 2), modes[0].generators) == (0.40, ["3"])
    assert modes[0].participation["3"] / sum(modes[0].participation.values()) == pytest.approx(0.94, abs=0.01)
    assert modes[1].generators == ["2"]


def test_no_site_is_proposed_for_a_plants_mode():
    found = psstune.sites(grid())
    assert (found.sites, [each.site for each in found.modes]) == ([], [None])
    assert any("controls of 3 (0.40 Hz" in each for each in found.warnings)


@pytest.mark.parametrize("unit", ["2", None])
def test_a_first_study_leaves_a_plants_mode_alone(unit):
    found = psstune.init(grid(), unit=unit, target=0.1, out="first.toml", workers=1)
    assert psstune.load_study("first.toml").goal.modes == ("own" if unit else "all")
    assert any("controls of 3 (" in each for each in found.warnings)
    assert found.already_met == bool(unit)  # the grid as a whole does not meet the target
    assert not unit or "0.105" in found.warnings[0]


def test_a_units_own_modes_do_not_include_a_plants():
    assert psstune.tune(study(RETUNED + 'modes = "own"', *FILES), max_evaluations=40, workers=1).goal_met


def test_the_advice_on_a_plants_mode_is_to_look_at_the_plant():
    keys = RETUNED.replace("[goal]", "KS = [2.9, 3.1]\n[goal]")
    result = psstune.tune(study(keys, *FILES), max_evaluations=40, workers=1)
    assert not result.goal_met
    assert any("look at the controls of 3," in each for each in result.warnings)


@pytest.mark.parametrize(
    ("shares", "leader", "is_of_machines"),
    [((0.3, 0.25, 0.2, 0.35, 0), 0, True), ((0.35, 0, 0, 0.3, 0.32), 4, False)],
)
def test_the_leader_is_on_the_side_that_takes_the_larger_part(shares, leader, is_of_machines):
    plant = linearize(case_of("wscc-9"))
    states = np.flatnonzero(~plant.is_angle & ~np.isin(np.arange(plant.system.size), plant.speed_state))[:5]
    owner = plant.owner.copy()
    owner[states] = range(5)
    plant = replace(plant, owner=owner, other_owners=("solar", "wind"))
    pairs = Eigenpairs(states, np.array([-0.1 + 3j]), np.ones((5, 1), complex), np.array([shares], complex))
    (mode,) = modes_of(plant, [pairs])
    assert (mode.generators[0], mode.is_of_machines) == (plant.owners[leader], is_of_machines)
    assert mode.is_led_by([plant.owners[leader]])


def test_a_wind_turbines_shaft_and_pitch_belong_to_its_plant():
    plant = linearize(case_of(ANDES_CASES / "ieee14" / "ieee14_wt3.xlsx"))
    owners = {plant.owner[at] for at, name in enumerate(plant.state_names) if name.startswith(("WT", "RE"))}
    assert any(name.startswith("WTPTA1") for name in plant.state_names)
    assert len(owners) == 1
    assert min(owners) >= len(plant.generators)
