"""Contingency files, against the same cases typed as scenarios."""

from pathlib import Path

import pytest

import psstune
import small_grid as grid
from psstune.base import limits
from psstune.design.setup import set_up
from support import ENCODINGS, SHARED, SMALL, cli, needs_shared, refusal, study, warns, worse_way

RAW = grid.raw(
    generator=[grid.generator(2, unit="B", p=20)],
    load=["4,'1',1,2,1,20,4", "4,'2',1,2,1,10,1"],
    branch=[grid.branch(3, 4), grid.branch(2, 4, circuit="A"), grid.branch(1, 3, circuit="2", status=0)],
).replace("'BUS 4',115,1,1", "'BUS 4',115,1,2")
DYR = grid.DYR + f"2 'GENROU' B {grid.GENROU} /\n"
BY_HAND = {
    "OPEN BRANCH FROM BUS 3 TO BUS 1 CIRCUIT 1": 'outages = ["1-3:1"]',
    "trip line from bus 2 to bus 4 ckt 'a '": 'outages = ["2-4"]',
    (
        "DISCONNECT BRANCH FROM BUS 1 TO BUS 2\nREMOVE MACHINE B FROM BUS 2"
    ): 'outages = ["1-2"]\ngenerators_out = ["2:B"]',
    "REMOVE UNIT 1 FROM BUS 1": 'generators_out = ["1"]\npickup = "shared"',
    "INCREASE BUS 3 LOAD BY 30 MW": "load_scale = { 3 = 1.2 }",
    "DECREASE BUS 3 LOAD BY 50 PERCENT\nRAISE BUS 3 LOAD BY 15 MW": "load_scale = { 3 = 0.6 }",
    "SET BUS 4 LOAD TO 60 MW": "load_scale = { 4 = 2 }",
    "REMOVE LOAD 2 FROM BUS 4": "load_mw = { 4 = 20 }\nload_mvar = { 4 = 4 }",
    "SET BUS 2 GENERATION TO 50 PERCENT": "generation_scale = 0.5",
    "DISCONNECT BUS 4": 'load_scale = { 4 = 0 }\noutages = ["2-4"]',
}


def screened(text, encoding="utf-8", sub=None):
    Path("list.con").write_bytes(text.encode(encoding))
    if sub:
        Path("LIST.SUB").write_text(sub)
    return psstune.screen(study("", *grid.write(RAW, DYR)), contingencies="list.con", workers=1)


@pytest.mark.parametrize("actions", BY_HAND)
def test_a_case_has_the_modes_of_its_scenario(actions):
    (outage,) = screened(f"CONTINGENCY 'My case'\n{actions}\nEND\nEND\n").outages
    expected = psstune.modes(study(f'[[scenario]]\nname = "a"\n{BY_HAND[actions]}', "grid.raw", "grid.dyr"))
    assert (outage.name, outage.damping_ratio) == ("My case", pytest.approx(worse_way(expected)))


def test_a_branch_may_close_and_an_idle_action_is_a_warning():
    swap = "CLOSE LINE FROM BUS 1 TO BUS 3 CKT 2\nOPEN LINE FROM BUS 1 TO BUS 3"
    result = screened(
        f"CONTINGENCY swap\n{swap}\nEND\nCONTINGENCY idle\nOPEN LINE FROM BUS 1 TO BUS 3 CKT 2\nEND"
    )
    assert [each.damping_ratio for each in result.outages] == pytest.approx(
        [worse_way(psstune.modes("study.toml"))] * 2
    )
    assert warns(result, "list.con, line 6: the equipment is already as the action asks")


@pytest.mark.parametrize(
    ("line", "members", "names"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM 'my part'", "BUS 1\nBUSES 2 3", {"1-2", "1-3:1", "2-3"}),
        ("SINGLE TIE FROM SUBSYSTEM 'MY PART'", "AREA 2", {"3-4", "2-4"}),
        ("SINGLE LINE IN SYSTEM 'My part'", "JOIN a\nBUSES 2 4\nKV 230\nEND", {"2-3"}),
        ("SINGLE BRANCH IN SUBSYSTEM 'My part'", "BUSES 2 4\nKVRANGE 200 500", {"2-3"}),
        ("SINGLE UNIT IN SUBSYSTEM 'My part'", "BUS 2", {"unit 2:1", "unit 2:B"}),
        ("SINGLE BRANCH IN AREA 1", "", {"1-2", "1-3:1", "2-3"}),
    ],
)
def test_a_series_covers_its_subsystem(line, members, names):
    result = screened(f"{line}\nEND", sub=f"COM parts\nSUBSYSTEM 'My part'\n{members}\nEND\nEND")
    assert {each.name for each in result.outages} == names


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_it_reads_the_same_however_it_was_saved(encoding, line_end):
    plain = "CONTINGENCY Été\nOPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT 1\nEND\nEND\n"
    typed = (
        "/ PSS(R)E\ncom it's a list\n\n contingency\t’Été ’ / note\n\topen  branch from bus 001 to "
        'bus\xa02 ckt "1"\nend\n\x1a'
    )
    assert screened(typed.replace("\n", line_end), encoding).outages == screened(plain).outages


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "CONTINGENCY A\nREMOVE UNIT 1 FROM BUS 2 DISPATCH\nEND",
            "line 2: 'REMOVE UNIT 1 FROM BUS 2 DISPATCH' is not",
        ),
        ("CONTINGENCY A\nREMOVE UNIT 7 FROM BUS 2\nEND", "line 2: the case has no unit 7 at bus 2"),
        ("\nCONTINGENCY A\nOPEN LINE FROM BUS 1 TO BUS 4\nEND", "line 3: the case has no line '1-4:1'"),
        ("CONTINGENCY A\nDISCONNECT BUS 4\nCONTINGENCY B\nEND", "line 1: contingency 'A' has no END"),
        ("DISCONNECT BUS 4", "line 1: 'DISCONNECT BUS 4' is not understood outside"),
        ("SINGLE BRANCH IN SUBSYSTEM A\nEND", "line 1: a subsystem needs its .sub file"),
        ("COM nothing\nEND", "there are no contingencies"),
    ],
)
def test_a_list_that_is_damaged_or_another_cases_or_without_a_case_is_refused(text, words):
    assert words in refusal(screened, text)


def test_a_list_has_its_limits(monkeypatch):
    monkeypatch.setattr(limits, "CONTINGENCIES", 2)
    assert "more than the limit of 2" in refusal(screened, "SINGLE BRANCH IN AREA 1")
    monkeypatch.setattr(limits, "CONTINGENCY_FILE_BYTES", 5)
    assert "over the limit" in refusal(screened, "SINGLE BRANCH IN AREA 1")


def test_the_goal_holds_under_a_studys_list_and_screen_takes_it():
    Path("plan.con").write_text(
        "CONTINGENCY BOTH\nOPEN LINE FROM BUS 5 TO BUS 7\nINCREASE BUS 6 LOAD BY 10 MW\nEND"
    )
    text = SMALL.replace("0.15", "0.3") + "[optimizer]\nstop_at_goal = true\n"
    alone = psstune.tune(study(text), workers=1).settings
    path = study(text + '[contingencies]\nfile = "plan.con"')
    assert psstune.screen(path, alone).outages[0].damping_ratio < 0.3
    result = psstune.tune(path, workers=1)
    assert result.goal_met
    assert psstune.screen(path, result.settings).outages[0].damping_ratio >= 0.3
    assert result.to_dict()["inputs"]["contingencies"]["file"] == "plan.con"
    assert '"name": "BOTH"' in cli("screen", "wscc-9", "--contingencies", "plan.con", "--json").stdout


@needs_shared
@pytest.mark.parametrize(
    ("name", "count"), [("go-14", 2), ("go-500", 377), ("ieee14-ckt", 7), ("ieee30-subsystem", 41)]
)
def test_public_lists_are_read_whole(name, count):
    folder = SHARED / "psse/contingencies" / name
    Path("one.dyr").write_text(f"{9 if name == 'go-500' else 1} 'GENCLS' 1 5 0 /")
    setup = set_up(psstune.load_study(folder / "case.raw", dyr="one.dyr")).with_contingencies(
        folder / "case.con"
    )
    assert len(setup.outages(every_branch=False)) == count
