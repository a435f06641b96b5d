"""The statements of a .con file, against the same cases spelled out; and those that are skipped."""

import json
from functools import cache
from pathlib import Path

import pytest

import psstune
import small_grid as grid
from psstune.simulator.grid.contingencies import apply_contingency
from psstune.simulator.grid.from_psse.contingency_list import read_contingencies
from support import DATA, SMALL, case_of, cli, ratios, refusal, study, warns

FOLDER = DATA / "contingencies/syntax"
GOOD = "CONTINGENCY GOOD\nOPEN LINE FROM BUS 4 TO BUS 5\nEND\n"


def screened(con, raw="case.raw"):
    case = psstune.load_study(FOLDER / raw, dyr=FOLDER / "case.dyr")
    return psstune.screen(case, contingencies=con, workers=1)


@cache
def spelled_out():
    return {each.name: each for each in screened(FOLDER / "right.con").outages}


def listed(text, case=None):
    Path("list.con").write_text(text)
    case = case or case_of(FOLDER / "case.raw", dyr=FOLDER / "case.dyr")
    return read_contingencies(case, Path("list.con"))


def names(found):
    return [each.name for each in found.contingencies]


def megawatts(actions):
    """The generation and the load at each bus, after these actions."""
    case = case_of(FOLDER / "case.raw", dyr=FOLDER / "case.dyr")
    after = apply_contingency(case, listed(f"CONTINGENCY A\n{actions}\nEND", case).contingencies[0])
    return [
        {row["bus"]: 100 * complex(row["p0"], row["q0"]) for _, row in after.rows(group) if row.get("u", 1)}
        for group in ("StaticGen", "PQ")
    ]


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("busnumbers", ["TIE"]),
        ("category", ["TIE"]),
        ("category-name", ["TIE"]),
        ("dispatch", ["PEAKER"]),
        ("double", ["4-5:1 AND 4-5:2", "4-5:1 AND 4-5:3", "4-5:2 AND 4-5:3"]),
        ("in-kv", ["8-9:1", "8-9:2"]),
        ("move", ["TRANSFER"]),
        ("multi-section", ["LONG LINE"]),
        ("single-bus", ["BUS 3", "BUS 9"]),
        ("skip", ["8-9:1"]),
    ],
)
def test_a_statement_gives_the_cases_that_it_stands_for(file, expected):
    result = screened(FOLDER / f"{file}.con")
    assert {each.name: each.damping_ratio for each in result.outages} == pytest.approx(
        {name: spelled_out()[name].damping_ratio for name in expected}
    )
    assert result.counts == {"solved": len(expected), "islands": 0, "diverged": 0}


def test_a_blocked_dc_line_leaves_the_grid_without_it():
    (outage,) = screened(FOLDER / "block-dc.con", "dc.raw").outages
    without = psstune.modes(psstune.load_study(FOLDER / "case.raw", dyr=FOLDER / "case.dyr"))
    assert outage.damping_ratio == pytest.approx(ratios(without)[0], abs=1e-6)
    assert "line 2: the case has no two-terminal DC line 'LINK'" in refusal(screened, FOLDER / "block-dc.con")


def test_a_dc_line_that_is_blocked_already_is_a_warning():
    Path("off.raw").write_text((FOLDER / "dc.raw").read_text().replace("'LINK',1", "'Link',0"))
    result = screened(FOLDER / "block-dc.con", Path("off.raw").resolve())
    assert warns(result, "line 2: the equipment is already as the action asks")


def test_a_blocked_vsc_line_holds_no_voltage():
    ends = ["2,1,1,300,1.02,0,0,0,0,0,1,50,-50,0,100", "3,2,1,40,1.02,0,0,0,0,0,1,50,-50,0,100"]
    case = grid.load(grid.raw(vsc=["'SEA LINK',1,1", *ends]))
    (blocked,) = listed("CONTINGENCY A\nBLOCK VSCDC 'Sea link'\nEND", case).contingencies
    assert grid.voltage(apply_contingency(case, blocked), 3) == pytest.approx(grid.voltage(grid.load(), 3))


@pytest.mark.parametrize(
    ("action", "at_2", "at_3"),
    [
        ("REMOVE LOAD 1 FROM BUS 9", 235, 75),
        ("DISCONNECT BUS 9", 235, 75),
        ("INCREASE BUS 5 LOAD BY 10 PERCENT", 272.5, 87.5),
    ],
)
def test_dispatch_shares_any_change_by_its_weights(action, at_2, at_3):
    generation, _ = megawatts(f"{action} DISPATCH\nBUS 2 3\nBUS 3 1\nEND")
    assert (generation[2].real, generation[3].real) == pytest.approx((at_2, at_3))


def test_dispatch_makes_up_the_slack():
    generation, _ = megawatts("REMOVE UNIT 1 FROM BUS 1 DISPATCH\nBUS 2 1\nEND\nREMOVE LOAD FROM BUS 9")
    assert generation[2].real == pytest.approx(250 + 322.8074, abs=0.01)


def test_a_move_takes_the_same_power_to_the_other_bus():
    _, loads = megawatts("MOVE 25 PERCENT LOAD FROM BUS 6 TO BUS 7")
    assert (loads[6], loads[7]) == pytest.approx((75 + 15j, 25 + 5j))
    generation, _ = megawatts("MOVE 30 MW GENERATION FROM BUS 2 TO BUS 3")
    assert (generation[2].real, generation[3].real) == pytest.approx((220, 110))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("SINGLE LINE IN KV 230\nSKIP\n6 TO 4 CKT &1\nFROM BUS 5 TO BUS 4\n4 5 3\nEND", ["4-5:2", "5-6"]),
        ("SKIP\n4 TO 5 CKT 2\nEND\nDOUBLE BRANCH IN KV 115\n" + GOOD, ["8-9:1 AND 8-9:2", "GOOD"]),
        ("DOUBLE UNIT IN AREA 2", ["unit 2 AND unit 3"]),
        ("SINGLE BUS IN KV 13.8", ["BUS 3"]),
        (GOOD.replace("GOOD", "'L_22O'~1' / it's long"), ["L_22O'~1"]),
        (GOOD.replace("GOOD", "'A CATEGORY B' category P1"), ["A CATEGORY B"]),
    ],
)
def test_the_cases_of_a_list(text, expected):
    found = listed(text)
    assert (names(found), found.warnings) == (expected, ())


def test_a_three_winding_transformer_may_count_by_its_lowest_voltage():
    case = case_of(DATA / "raw/zcod/case.raw", dyr=DATA / "raw/zcod/case.dyr")
    assert names(listed("SINGLE BRANCH IN KV 13.8 3WLOWVOLTAGE", case)) == ["3-4-5"]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("CONTINGENCY BAD\nDISCONNECT BUS 9\nADD UNIT 2 TO BUS 3\nSWAP IT\nEND", 3),
        ("CONTINGENCY BAD\nDISCONNECT BUS 'PIT 115'\nEND", 2),
        ("CONTINGENCY BAD\nOPEN LINE FROM BUS 4 TO BUS 5 CKT '2\nEND", 2),
        ("CONTINGENCY BAD\nSET BUS 5 LOAD BY 5 MW\nEND", 2),
        ("CONTINGENCY BAD\nREMOVE UNIT 1 FROM BUS 3 DISPATCH\nEND", 2),
        ("CONTINGENCY BAD\nREMOVE UNIT 1 FROM BUS 3 DISPATCH\nSUBSYSTEM A\nEND\nDISCONNECT BUS 9\nEND", 2),
        ("CONTINGENCY BAD\nDEFAULT DISPATCH\nSUBSYSTEM A\nEND\nDISCONNECT BUS 9\nEND", 2),
        ("CONTINGENCY BAD\nDISCONNECT BUS 9\nEDN", 3),
        ("CONTINGENZY BAD\nDISCONNECT BUS 9\nDISCONNECT BUS 3\nEND", 1),
        ("DISCONNECT BUS 9", 1),
        ("BUSDOUBLE BRANCH IN AREA 1", 1),
        ("SINGLE BRANCH IN SUBSYSTEM 'A' KV 230", 1),
    ],
)
def test_a_statement_that_is_not_understood_skips_its_contingency_alone(text, line):
    found = listed(f"{text}\n{GOOD}END")
    assert names(found) == ["GOOD"]
    assert [each.line for each in found.skipped] == [line]
    assert warns(found, f"list.con, line {line}: ")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("DEFAULT DISPATCH\nSUBSYSTEM A\nEND", "line 1: DEFAULT DISPATCH was left out"),
        ("SKIP\nALL TIES\nEND", "line 2: 'ALL TIES' is not understood, so SKIP leaves nothing out"),
        ("SKIP\n4 TO 9\nEND", "line 2: SKIP leaves nothing out, as the case has no line '4-9:1'"),
    ],
)
def test_a_setting_that_is_left_out_skips_no_contingency(text, words):
    found = listed(f"{text}\n{GOOD}")
    assert (names(found), found.skipped) == (["GOOD"], ())
    assert warns(found, words)


def test_every_verdict_counts_the_skipped_contingencies():
    Path("plan.con").write_text(GOOD.replace("BUS 4", "BUS 7") + 25 * "CONTINGENCY BAD\nSWAP IT\nEND\n")
    path = study(SMALL + '[optimizer]\nstop_at_goal = true\n[contingencies]\nfile = "plan.con"')
    sentence = "0 without an operating point, 25 skipped."
    assert "1 solved, 0 islands, 0 diverged, 25 skipped" in cli("screen", path, "--workers", 1).stdout
    assert sentence in " ".join(cli("tune", path, "--out", "run", "--workers", 1).stdout.split())
    assert sentence in Path("run/report.html").read_text(encoding="utf-8")
    for record in (
        psstune.screen(path, workers=1).to_dict(),
        json.loads(Path("run/result.json").read_bytes()),
    ):
        assert len(record["skipped"]) == 25
        assert record["skipped"][0] == {"name": "BAD", "line": 5, "reason": "'SWAP IT' is not understood"}
        assert sum("plan.con" in warning for warning in record["warnings"]) >= 20


@pytest.mark.parametrize(
    ("file", "count", "is_in_doubt"), [("case", 4, True), ("filter", 4, False), ("union", 7, False)]
)
def test_a_voltage_outside_a_join_is_a_warning(file, count, is_in_doubt):
    case = case_of(FOLDER / "case.raw", dyr=FOLDER / "case.dyr")
    found = read_contingencies(case, DATA / f"contingencies/kvrange/{file}.con")
    assert len(found.contingencies) == count
    assert warns(found, "sub, line 3: KVRANGE or KV stands outside a JOIN") == is_in_doubt


def test_a_flawed_contingency_that_loses_its_end_takes_no_series_with_it():
    flawed = "CONTINGENCY A\nREMOVE UNIT 1 FROM BUS 3 DISPATCH\nSET BUS 5 SHUNT TO 0 MVAR\nEND\n"
    series = "SINGLE BRANCH IN AREA 1\nEND"
    assert names(listed(flawed + series)) == names(listed(series)) != []
