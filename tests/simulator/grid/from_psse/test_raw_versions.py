"""Raw files of every version and spelling, and damaged ones."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import small_grid as grid
from psstune import InputError
from psstune.base.text import Text, decode
from psstune.psse.raw import parse_raw
from psstune.simulator.grid.from_psse.network import Network
from psstune.simulator.grid.from_psse.stored_solution import voltage_gap
from support import SHARED, case_of, damaged, needs_shared, refusal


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
        version,
        switched=[switched.get(version, "3,1,0,1,1.1,0.9,0,100,'',25")],
        transformer=grid.transformer(),
    )
    expected = grid.raw(shunt=["3,'1',1,0,25"], transformer=grid.transformer())
    assert grid.spectrum(grid.load(text)) == pytest.approx(grid.spectrum(grid.load(expected)), abs=1e-6)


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
    assert grid.spectrum(grid.load(change(grid.raw()))) == pytest.approx(grid.spectrum(grid.load()), abs=1e-9)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_names_are_not_garbled(encoding):
    assert (
        grid.load(grid.raw().replace("BUS 1", "TRØNDELAG"), encoding=encoding).tables["Bus"][0]["name"]
        == "TRØNDELAG"
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (grid.raw().replace("150,20", "15O,20"), "line 9: PL in the load record must be a number, not '15O'"),
        (grid.raw(load=["7,'1',1,1,1,5,0"]), "line 10: bus 7 is not in the bus data"),
        (grid.raw(generator=[grid.generator(2)]), "line 14: generator 2:1 is already defined on line 13"),
        (grid.raw(transformer=grid.transformer("4,1,1")), "line 19: CW must be from 1 to 3, not 4"),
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
        transformer=grid.transformer("2,3,2", "9,0.1,50", "230,230,0", "115,0", "9,0.1"),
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
        load=["4,'1',1,1,1,30,5"], transformer=grid.transformer(first="1.05,0,10"), shunt=["3,'1',1,0,25"]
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


@needs_shared
@pytest.mark.parametrize(
    ("name", "version", "buses", "gap_pu"),
    [("v23-ieee14", 23, 14, 2e-3), ("v23-ieee118", 23, 118, 5e-5), ("v35-substations", 35, 14, 5e-5)],
)
def test_public_files_of_other_versions_land_on_their_stored_voltages(name, version, buses, gap_pu):
    path = SHARED / f"psse/raw-versions/{name}.raw"
    raw = parse_raw(decode(path.read_bytes()), name, 60)
    assert (raw.version, len(raw.records["bus"]) >= buses) == (version, True)
    unit = next(each for each in raw.records["generator"] if each["STAT"])
    Path("one.dyr").write_text(f"{unit['I']} 'GENCLS' '{unit['ID']}' 5 0 /")
    assert voltage_gap(case_of(path, dyr="one.dyr", hz=raw.frequency_hz)).magnitude_pu < gap_pu
