"""Raw files: each fault of ANDES's own reader, on a small file with a value worked out by hand."""

import math

import numpy as np
import pytest

import small_grid as grid
from psstune.simulator.grid.scenario import apply_scenario
from psstune.simulator.small_signal.other_plants import linearize
from psstune.study.schema import Scenario
from support import refusal


def test_the_system_base_changes_nothing_physical():
    assert grid.spectrum(grid.load(grid.raw(base=1000))) == pytest.approx(
        grid.spectrum(grid.load()), abs=1e-5
    )


def test_machines_run_at_the_files_frequency():
    classical = "1 'GENCLS' 1 5 0 /\n2 'GENCLS' 1 5 0 /"
    at_50, at_60 = (grid.spectrum(grid.load(grid.raw(frequency=hz), classical)).imag.max() for hz in (50, 60))
    assert at_50 / at_60 == pytest.approx(math.sqrt(50 / 60), rel=1e-4)


def test_branch_shunts_are_at_their_own_ends_and_leave_with_the_branch():
    with_shunts = grid.load(grid.raw(branch=[grid.branch(3, 4, shunts="0,0.1,0,0.4")]))
    assert grid.voltage(with_shunts, 4)[0] / grid.voltage(with_shunts, 3)[0] == pytest.approx(
        1 / (1 - 0.2 * 0.4)
    )
    fixed = grid.load(grid.raw(branch=[grid.branch(3, 4)], shunt=["3,'1',1,0,10", *grid.shunt_at_4(40)]))
    assert grid.voltage(with_shunts, 3) == pytest.approx(grid.voltage(fixed, 3))
    out = apply_scenario(with_shunts, Scenario(name="out", outages=["4-3"]))
    assert grid.voltage(out, 3) == pytest.approx(grid.voltage(grid.load(), 3))


@pytest.mark.parametrize("scale", [1, 0.5])
def test_load_components_follow_the_voltage(scale):
    mixed = grid.load(grid.raw(load_=["3,'1',1,1,1,50,10,60,20,40,-30", "3,'2',0,1,1,500,0"]))
    mixed = apply_scenario(mixed, Scenario(name="scaled", load_scale=scale))
    v, angle = grid.voltage(mixed, 3)
    power, reactive = scale * (50 + 60 * v + 40 * v * v), scale * (10 + 20 * v + 30 * v * v)
    plain = grid.load(grid.raw(load_=[f"3,'1',1,1,1,{power},{reactive}"]))
    assert grid.voltage(plain, 3) == pytest.approx((v, angle))
    assert grid.spectrum(mixed) == pytest.approx(grid.spectrum(plain), abs=1e-6)


def test_generation_within_a_load_counts_when_it_is_on():
    loads = [f"3,'{on}',1,1,1,100,20,0,0,0,0,1,1,0,30,5,{on}" for on in (0, 1)]
    netted = grid.load(grid.raw(load_=["3,'1',1,1,1,170,35"]))
    assert grid.voltage(grid.load(grid.raw(34, load_=loads)), 3) == pytest.approx(grid.voltage(netted, 3))


def test_several_machines_at_a_bus_act_as_one_and_units_that_are_off_do_nothing():
    units = [
        grid.generator(2, unit=name, p=p, mbase=mva, status=on)
        for name, p, mva, on in (("A", 20, 25, 1), ("b", 60, 75, 1), ("C", 99, 99, 0))
    ]
    records = "".join(f"2 'GENROU' {name} {grid.GENROU} /\n2 'SEXS' {name} {grid.SEXS} /\n" for name in "aBC")
    case = grid.load(
        grid.raw(generator_=[grid.generator(1), *units]), grid.DYR.partition("2 'GENROU'")[0] + records
    )
    assert [unit.label for unit in case.generators] == ["1", "2:A", "2:B", "2:C"]
    split, whole = grid.spectrum(case), grid.spectrum(grid.load())
    assert len(split) == len(whole) + 7  # six of the machine, and the lag of its exciter
    assert np.abs(whole[:, None] - split).min(axis=1).max() < 1e-5


def test_a_generator_holds_the_bus_that_it_regulates():
    case = grid.load(grid.raw(generator_=[grid.generator(1), grid.generator(2, vs=1.01, remote=3)]))
    assert grid.voltage(case, 3)[0] == pytest.approx(1.01)
    assert grid.voltage(apply_scenario(case, Scenario(name="own", voltage_pu={2: 1.03})), 2)[
        0
    ] == pytest.approx(1.03)


def test_a_unit_that_was_saved_at_its_reactive_limit_stays_there():
    case = grid.load(
        grid.raw(generator_=[grid.generator(1), grid.generator(2, vs=1.1, q=15, limits="15,-15")])
    )
    assert grid.solved(case).PV.q.v == pytest.approx([0.15])


def test_a_step_up_in_the_generator_record_is_part_of_the_machines_impedance():
    classical = "1 'GENCLS' 1 5 0 /\n2 'GENCLS' 1 5 0 /"
    inside = grid.raw(generator_=[grid.generator(1), grid.generator(2, step_up="0,0.15,1")])
    lumped = grid.raw(generator_=[grid.generator(1), grid.generator(2).replace("0.25", "0.4")])
    assert grid.spectrum(grid.load(inside, classical)) == pytest.approx(
        grid.spectrum(grid.load(lumped, classical)), abs=1e-5
    )
    assert [unit.label for unit in grid.load(inside).generators] == ["1", "2"]


def test_a_dc_line_moves_its_scheduled_power():
    converter = "{},2,20,5,0,0,230,0.7,1"
    case = grid.load(grid.raw(dc=["'LINK',1,10,101.6,250,0,0", converter.format(1), converter.format(3)]))
    rectifier, inverter = case.tables["PQ"][1:]
    assert (rectifier["p0"], inverter["p0"]) == pytest.approx((1.016, -1))  # 0.4 kA, and 1.6 MW lost
    assert inverter["q0"] == pytest.approx(math.tan(math.acos(125 / (1.35047 * 1.02 * 161))), rel=1e-4)
    assert any("DC line 1-3" in warning for warning in case.warnings)
    assert apply_scenario(case, Scenario(name="light", load_scale=0.5)).tables["PQ"][1:] == [
        rectifier,
        inverter,
    ]


def test_a_section_that_cannot_be_modelled_is_refused_unless_it_is_left_out_by_name():
    text = grid.raw(facts=["'SVC',3,0,1,0,0,1"], zone=["1,'Z'"])
    assert "FACTS device data; the modes may differ without them" in refusal(grid.load, text)
    warnings = grid.load(text, ignore_models=["facts"]).warnings
    assert [each.split(" data")[0] for each in warnings if "left out" in each] == [
        "The raw file's FACTS device"
    ]


def test_a_switching_device_is_a_branch_and_an_isolated_bus_is_left_out():
    text = grid.raw(
        35, switch=["3,4,'S1',0.0001" + ",0" * 12 + ",1"], bus=["9,'OFF',230,4"], load=["9,'1',1,1,1,500,0"]
    )
    assert grid.voltage(grid.load(text), 4) == pytest.approx(grid.voltage(grid.load(), 3))


def test_a_repeated_circuit_id_keeps_both_branches_and_each_can_go_out():
    case = grid.load(grid.raw(branch=[grid.branch(3, 1, x=0.5)]))
    assert any("3-1:1#2" in warning for warning in case.warnings)
    assert grid.voltage(case, 3) == pytest.approx(
        grid.voltage(grid.load(grid.raw(branch=[grid.branch(3, 1, circuit="2", x=0.5)])), 3)
    )
    out = apply_scenario(case, Scenario(name="out", outages=["1-3:1#2"]))
    assert grid.voltage(out, 3) == pytest.approx(grid.voltage(grid.load(), 3))


def test_a_vsc_line_pays_its_losses_and_may_hold_a_voltage():
    # 0.5 kA from 200 kV: 100 MW leave one end, 2 MW go in the line, and 0.1 + 0.9 MW in each converter.
    ends = ["1,1,2,200,0.8,100,1.8,0", "3,2,1,97,1.01,100,1.8,0,0,0,1,999,-999"]
    case = grid.load(grid.raw(vsc=["'V',1,8", *ends]))
    assert [(row["p0"], row["q0"]) for row in case.tables["PQ"][1:]] == [
        pytest.approx((1.01, 0.7575)),
        pytest.approx((-0.97, 0)),
    ]
    assert grid.voltage(case, 3)[0] == pytest.approx(1.01)
    assert [unit.label for unit in case.generators] == ["1", "2"]
    assert len(grid.spectrum(case)) == len(grid.spectrum(grid.load()))


def substation(breaker, on_second_node):
    """Bus 3 as two nodes."""
    terminals = {"load": "'L','1'", "other load": "'L','2'", "line 1": "'B',1,'1'", "line 2": "'B',2,'1'"}
    lines = ["1,'SITE',0,0,0.1", "1,'A',3,1", "2,'B',3,1", "0", f"1,2,'1','CB',2,{breaker},1,0.0001", "0"]
    lines += [f"3,{1 + (name in on_second_node)},{text}" for name, text in terminals.items()]
    return grid.raw(35, load=["3,'2',1,1,1,30,5"], substation=[*lines, "0"])


def test_an_open_breaker_cuts_off_a_load_or_splits_a_bus():
    joined = grid.load(grid.raw(load=["3,'2',1,1,1,30,5"]))
    assert grid.spectrum(grid.load(substation(1, ["other load"]))) == pytest.approx(
        grid.spectrum(joined), abs=1e-6
    )
    assert grid.spectrum(grid.load(substation(0, ["other load"]))) == pytest.approx(
        grid.spectrum(grid.load()), abs=1e-6
    )
    lines = [grid.branch(1, 3), grid.branch(2, 4), grid.branch(1, 2, x=0.4)]
    by_hand = grid.load(grid.raw(load=["4,'2',1,1,1,30,5"], branch_=lines))
    split = grid.load(substation(0, ["other load", "line 2"]))
    assert grid.spectrum(split) == pytest.approx(grid.spectrum(by_hand), abs=1e-6)
    assert any("split bus 3" in warning for warning in split.warnings)
    assert split.branch("2-3").label == "2-3"


def test_a_dc_line_that_has_lost_one_end_moves_nothing():
    converter = "{},2,20,5,0,0,230,0.7,1"
    line = ["'LINK',1,10,101.6,250,0,0", converter.format(5), converter.format(3)]
    case = grid.load(grid.raw(bus=["5,'OFF',230,4,1,1,1,1,0"], dc=line))
    assert grid.voltage(case, 3) == pytest.approx(grid.voltage(grid.load(), 3))


def test_a_scenarios_voltage_holds_though_another_plant_regulates_that_bus():
    units = [grid.generator(1), grid.generator(3, p=10, remote=2), grid.generator(2)]
    case = grid.load(
        grid.raw(bus_=[f"{bus},'',230,{2 + (bus == 1)},1,1,1,1.02,0" for bus in (1, 2, 3)], generator_=units)
    )
    changed = apply_scenario(case, Scenario(name="high", voltage_pu={2: 1.03}))
    assert grid.voltage(changed, 2)[0] == pytest.approx(1.03)


def test_a_voltage_that_a_unit_at_its_limit_cannot_hold_is_a_warning():
    units = [grid.generator(1), grid.generator(2, vs=1.1, q=15, limits="15,-15")]
    changed = apply_scenario(
        grid.load(grid.raw(generator_=units)), Scenario(name="high", voltage_pu={2: 1.09})
    )
    assert any("may not hold its voltage_pu" in warning for warning in linearize(changed).warnings)
