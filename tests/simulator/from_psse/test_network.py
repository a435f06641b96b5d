"""Raw files: each fault of ANDES's own reader, on a small file with a value worked out by hand."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import small_grid as grid
from psstune import InputError
from psstune.base.text import Text, decode
from psstune.psse.raw import parse_raw
from psstune.simulator.from_psse.network import Network
from psstune.simulator.from_psse.stored_solution import voltage_gap
from psstune.simulator.linearize import linearize
from psstune.simulator.scenario import apply_scenario
from psstune.study.schema import Scenario
from support import SHARED, case_of, damaged, needs_shared, refusal


def spectrum(case):
    return np.sort_complex(np.linalg.eigvals(linearize(case).system.dense()[0]))


def transformer(
    codes="1,1,1", impedance="0,0.1,100", first="1,0,0", second="1,0", magnetizing="0,0", more=""
):
    return [f"3,4,0,'1',{codes},{magnetizing},2,'T',1", impedance, first + more, second]


def shunt_at_4(mvar):
    return [f"4,'1',1,0,{mvar}"]


@pytest.mark.parametrize("version", [28, 29, 30, 31, 32, 34, 35, 36])
def test_every_version_gives_the_same_grid(version):
    switched = {
        28: "3,1,1.1,0.9,0,'',25",
        29: "3,1,1.1,0.9,0,100,'',25",
        36: "3,'1',1,0,1,1.1,0.9,0,0,100,'',25,'NAME',1,1,25",
        30: "3,1,1.1,0.9,0,100,'',25",
        31: "3,1,1.1,0.9,0,100,'',25",
        35: "3,'1',1,0,1,1.1,0.9,0,0,100,'',25",
    }
    text = grid.raw(
        version, switched=[switched.get(version, "3,1,0,1,1.1,0.9,0,100,'',25")], transformer=transformer()
    )
    expected = grid.raw(shunt=["3,'1',1,0,25"], transformer=transformer())
    assert spectrum(grid.load(text)) == pytest.approx(spectrum(grid.load(expected)), abs=1e-6)


def test_version_30_has_its_shunts_in_the_bus_records():
    case = grid.load(grid.raw(30).replace("3,'BUS 3',230,1,0,0", "3,'BUS 3',230,1,5,30"))
    assert [(row["g"], row["b"]) for row in case.tables["Shunt"]] == [(0.05, 0.3)]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n0 /", "\n\n  \n0 /"),
        lambda text: "\n\n" + text.replace("\n", "\n\n"),
        lambda text: "".join(line.partition(" / END")[0] + "\n" for line in text.splitlines()),
        lambda text: text.replace(",", "  "),
        lambda text: text.replace(",", "\t,\t").replace("\n", "\r\n") + "\x1a",
        lambda text: text.replace("'", '"').lower(),
        lambda text: text.replace("150,20,0,0,0,0,1", "0.15D+03,20. / the rest are defaults").replace(
            "0,0.2,0,", ",2.0-1,,"
        ),
        lambda text: text.replace("\n1,3,", "\n@! a comment\n1,-3,").replace("BUS 1", "A/B, C"),
        lambda text: text.replace(", 33, 0, 1, 60", "").partition("0 / END OF area")[0],
    ],
    ids=[
        "blank lines",
        "double spaced",
        "bare zeros",
        "blanks",
        "tabs",
        "quotes",
        "fortran",
        "comments",
        "short",
    ],
)
def test_free_format_spellings_give_the_same_grid(change):
    assert spectrum(grid.load(change(grid.raw()))) == pytest.approx(spectrum(grid.load()), abs=1e-9)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_names_are_not_garbled(encoding):
    assert (
        grid.load(grid.raw().replace("BUS 1", "TRØNDELAG"), encoding=encoding).tables["Bus"][0]["name"]
        == "TRØNDELAG"
    )


def test_the_system_base_changes_nothing_physical():
    assert spectrum(grid.load(grid.raw(base=1000))) == pytest.approx(spectrum(grid.load()), abs=1e-5)


def test_machines_run_at_the_files_frequency():
    classical = "1 'GENCLS' 1 5 0 /\n2 'GENCLS' 1 5 0 /"
    at_50, at_60 = (spectrum(grid.load(grid.raw(frequency=hz), classical)).imag.max() for hz in (50, 60))
    assert at_50 / at_60 == pytest.approx(math.sqrt(50 / 60), rel=1e-4)


@pytest.mark.parametrize(
    ("codes", "first", "second"),
    [
        ("1,1,1", "1.05,0,0", "0.98,0"),
        ("2,1,1", "241.5,0,0", "112.7,0"),
        ("3,1,1", "1.15,210,0", "0.92,122.5"),
    ],
    ids=["pu of the bus", "kV", "pu of the winding"],
)
def test_both_windings_ratios_count(codes, first, second):
    case = grid.load(
        grid.raw(transformer=transformer(codes, first=first, second=second), shunt=shunt_at_4(50))
    )
    # The series reactance, seen from bus 4, rises with the square of that winding's ratio.
    assert grid.voltage(case, 4)[0] / grid.voltage(case, 3)[0] == pytest.approx(
        0.98 / 1.05 / (1 - 0.1 * 0.98**2 * 0.5)
    )


@pytest.mark.parametrize(
    ("codes", "impedance"),
    [("1,1,1", "0.03,0.04,50"), ("1,2,1", "0.015,0.02,50"), ("1,3,1", "750000,0.025,50")],
)
def test_impedance_codes(codes, impedance):
    line = grid.load(grid.raw(transformer=transformer(codes, impedance))).tables["Line"][-1]
    assert (line["r"], line["x"]) == pytest.approx((0.03, 0.04))


@pytest.mark.parametrize(("codes", "magnetizing"), [("1,1,1", "0.003,-0.004"), ("1,1,2", "300000,0.01")])
def test_the_magnetizing_admittance_is_at_the_first_bus(codes, magnetizing):
    text = grid.raw(transformer=transformer(codes, "0,0.1,50", "1.1,0,0", magnetizing=magnetizing))
    assert grid.voltage(grid.load(text), 3) == pytest.approx(
        grid.voltage(grid.load(grid.raw(shunt=["3,'1',1,0.3,-0.4"])), 3)
    )


def test_a_phase_shift_makes_the_first_bus_lead():
    case = grid.load(grid.raw(transformer=transformer(first="1,0,10")))
    assert math.degrees(grid.voltage(case, 3)[1] - grid.voltage(case, 4)[1]) == pytest.approx(10)


@pytest.mark.parametrize(
    ("version", "more", "table"),
    [
        (33, ",0,0,0,0,0,0,0,0,0,33,7", "7,0.9,0.8,1.1,1.6"),
        (35, ",0" * 19 + ",33,7", "7,0.9,0.8,0,1.1,1.6,0,0,0,0"),
    ],
)
def test_an_impedance_correction_table_is_applied(version, more, table):
    text = grid.raw(version, transformer=transformer(first="1.05,0,0", more=more), correction=[table])
    assert grid.load(text).tables["Line"][-1]["x"] == pytest.approx(0.14)


def three_windings(status=1):
    lines = [
        f"3,4,5,'1',1,2,1,0,0,2,'T',{status}",
        "0,0.3,100,0,0.25,50,0,0.8,200,1,0",
        "1,0,0",
        "1,0,0",
        "1.02,0,0",
    ]
    return grid.load(grid.raw(bus=["5,'TERTIARY',20,1,1,1,1,1,0"], transformer=lines, shunt=shunt_at_4(50)))


def test_a_three_winding_transformer_is_a_star_and_one_branch():
    case = three_windings()  # legs of 0.1, 0.2 and 0.3 pu
    high, low, tertiary = (grid.voltage(case, bus)[0] for bus in (3, 4, 5))
    assert low / high == pytest.approx(1 / (1 - 0.3 * 0.5))
    assert tertiary / low == pytest.approx(1.02 * (1 - 0.2 * 0.5))
    assert len(case.branch("5-3-4").lines) == 3
    assert [
        [line["u"] for line in three_windings(status).branch("3-4-5").lines] for status in (0, 2, 3, 4)
    ] == [
        [0, 0, 0],
        [1, 0, 1],
        [1, 1, 0],
        [0, 1, 1],
    ]


def test_branch_shunts_are_at_their_own_ends_and_leave_with_the_branch():
    with_shunts = grid.load(grid.raw(branch=[grid.branch(3, 4, shunts="0,0.1,0,0.4")]))
    assert grid.voltage(with_shunts, 4)[0] / grid.voltage(with_shunts, 3)[0] == pytest.approx(
        1 / (1 - 0.2 * 0.4)
    )
    fixed = grid.load(grid.raw(branch=[grid.branch(3, 4)], shunt=["3,'1',1,0,10", *shunt_at_4(40)]))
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
    assert spectrum(mixed) == pytest.approx(spectrum(plain), abs=1e-6)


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
    split, whole = spectrum(case), spectrum(grid.load())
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
    assert spectrum(grid.load(inside, classical)) == pytest.approx(
        spectrum(grid.load(lumped, classical)), abs=1e-5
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


def test_a_section_that_cannot_be_modelled_is_named():
    warnings = grid.load(grid.raw(facts=["'SVC',3,0,1,0,0,1"], zone=["1,'Z'"])).warnings
    assert [each.split(" data")[0] for each in warnings if "left out" in each] == [
        "The raw file's FACTS device"
    ]


def test_a_switching_device_is_a_branch_and_an_isolated_bus_is_left_out():
    text = grid.raw(
        35, switch=["3,4,'S1',0.0001" + ",0" * 12 + ",1"], bus=["9,'OFF',230,4"], load=["9,'1',1,1,1,500,0"]
    )
    assert grid.voltage(grid.load(text), 4) == pytest.approx(grid.voltage(grid.load(), 3))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (grid.raw().replace("150,20", "15O,20"), "line 9: PL in the load record must be a number, not '15O'"),
        (grid.raw(load=["7,'1',1,1,1,5,0"]), "line 10: bus 7 is not in the bus data"),
        (grid.raw(generator=[grid.generator(2)]), "line 14: generator 2:1 is already defined on line 13"),
        (grid.raw(transformer=transformer("4,1,1")), "line 19: CW must be from 1 to 3, not 4"),
        (grid.raw().partition("1,2,'1'")[0], "line 16: the file ends here"),
        (grid.raw().replace("'BUS 2'", "'BUS 2"), "line 5: a quote is not closed"),
        (grid.raw().replace(", 33,", ", 37,"), "line 1: this is raw version 37"),
        (grid.DYR, "line 1: this is not the first line of a raw file"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_damaged_raw_file_is_refused_with_its_line(text, words):
    assert f"grid.raw, {words}" in refusal(grid.load, text)


@given(st.data())
def test_no_damage_to_a_raw_file_gives_anything_but_a_clear_error(data):
    text = grid.raw(
        data.draw(st.sampled_from([30, 33, 35])),
        transformer=transformer("2,3,2", "9,0.1,50", "230,230,0", "115,0", "9,0.1"),
    )
    text = damaged(data, text, "0159.,-'/ \nQxe", 40)
    try:
        assert Network(parse_raw(Text(text), "grid.raw")).tables["Bus"]
    except InputError as error:
        assert "grid.raw, line " in str(error) or "no buses" in str(error)


@pytest.mark.parametrize("version", [23, 26])
def test_the_oldest_versions_have_their_transformers_among_the_branches(version):
    buses = ((1, 3, 0, 0), (2, 2, 0, 0), (3, 1, 150, 20), (4, 1, 30, 5))
    if version == 23:
        head = [f"{n},{kind},{p},{q},0,0,1,1.02,0,'B',230,1" for n, kind, p, q in buses]
    else:
        head = [*(f"{n},'B',230,{kind},0,0,1,1,1.02,0,1" for n, kind, _, _ in buses), "0"]
        head += [f"{n},'1',1,1,1,{p},{q}" for n, _, p, q in buses[2:]]
    lines = [
        f"{a},{b},'1',0,{x},0,0,0,0,{turns},0,0,0,0,1"
        for a, b, x, turns in (
            (1, 3, 0.2, "0,0"),
            (2, 3, 0.2, "0,0"),
            (1, 2, 0.4, "0,0"),
            (3, -4, 0.1, "1.05,10"),
        )
    ]
    ends = ["0 / END OF BRANCH DATA, BEGIN TRANSFORMER ADJUSTMENT DATA", "3,4,'1',4,1.1,0.9", "0", "0", "0"]
    text = [
        "0 100",
        "",
        "",
        *head,
        "0",
        grid.generator(1),
        grid.generator(2),
        "0",
        *lines,
        *ends,
        "3,1,1.1,0.9,0,25",
        "0",
    ]
    new = grid.raw(
        load=["4,'1',1,1,1,30,5"], transformer=transformer(first="1.05,0,10"), shunt=["3,'1',1,0,25"]
    )
    case = grid.load("\n".join(text))
    assert grid.voltage(case, 4) == pytest.approx(grid.voltage(grid.load(new), 4))
    assert any("gives no version" in warning for warning in case.warnings)


def test_version_36_has_its_own_places_for_a_status():
    text = grid.raw(36, switch=["3,4,'S1',0.0001,'SET',1", "1,4,'S2',0.0001,'SET',0"])
    assert grid.voltage(grid.load(text), 4) == pytest.approx(grid.voltage(grid.load(), 3))


@pytest.mark.parametrize("name", ["MILL'S END", "O'NEIL'S", "JONES' MILL", "D'ÉTÉ, A/B"])
def test_a_name_may_hold_apostrophes(name):
    assert grid.load(grid.raw().replace("BUS 3", name)).tables["Bus"][2]["name"] == name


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
    assert len(spectrum(case)) == len(spectrum(grid.load()))


def substation(breaker, on_second_node):
    """Bus 3 as two nodes."""
    terminals = {"load": "'L','1'", "other load": "'L','2'", "line 1": "'B',1,'1'", "line 2": "'B',2,'1'"}
    lines = ["1,'SITE',0,0,0.1", "1,'A',3,1", "2,'B',3,1", "0", f"1,2,'1','CB',2,{breaker},1,0.0001", "0"]
    lines += [f"3,{1 + (name in on_second_node)},{text}" for name, text in terminals.items()]
    return grid.raw(35, load=["3,'2',1,1,1,30,5"], substation=[*lines, "0"])


def test_an_open_breaker_cuts_off_a_load_or_splits_a_bus():
    joined = grid.load(grid.raw(load=["3,'2',1,1,1,30,5"]))
    assert spectrum(grid.load(substation(1, ["other load"]))) == pytest.approx(spectrum(joined), abs=1e-6)
    assert spectrum(grid.load(substation(0, ["other load"]))) == pytest.approx(
        spectrum(grid.load()), abs=1e-6
    )
    lines = [grid.branch(1, 3), grid.branch(2, 4), grid.branch(1, 2, x=0.4)]
    by_hand = grid.load(grid.raw(load=["4,'2',1,1,1,30,5"], branch_=lines))
    split = grid.load(substation(0, ["other load", "line 2"]))
    assert spectrum(split) == pytest.approx(spectrum(by_hand), abs=1e-6)
    assert any("split bus 3" in warning for warning in split.warnings)
    assert split.branch("2-3").label == "2-3"


@needs_shared
@pytest.mark.parametrize(
    ("name", "version", "buses", "gap_pu"),
    [("v23-ieee14", 23, 14, 2e-3), ("v23-ieee118", 23, 118, 5e-5), ("v35-substations", 35, 14, 5e-5)],
)
def test_public_files_of_other_versions_land_on_their_stored_voltages(name, version, buses, gap_pu):
    path = SHARED / f"psse/raw-versions/{name}.raw"
    raw = parse_raw(decode(path.read_bytes()), name)
    assert (raw.version, len(raw.records["bus"]) >= buses) == (version, True)
    unit = next(each for each in raw.records["generator"] if each["STAT"])
    Path("one.dyr").write_text(f"{unit['I']} 'GENCLS' '{unit['ID']}' 5 0 /")
    assert voltage_gap(case_of(path, dyr="one.dyr")).magnitude_pu < gap_pu
