"""A whole grid: which units to touch, in what order."""

import itertools
import json
import shutil
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

import psstune
from psstune.commands.init import first_study
from psstune.design.setup import set_up
from psstune.report.wording import work_rows
from psstune.reviewing import examination
from psstune.reviewing import examiner as examiners
from psstune.reviewing.examination import Examining
from psstune.reviewing.examiner import Examiner
from psstune.reviewing.scenario import Scope
from psstune.running.workers import Workers
from psstune.tuning.choosing.chooser import settings_of
from psstune.tuning.choosing.options import Option, designed, options_of
from psstune.tuning.choosing.trials import Standing
from psstune.tuning.choosing.work import in_order, work_list
from support import FAULTS, KUNDUR, SHARED, cli, needs_shared, refusal, said, study, warns

GOAL = "[goal]\ndamping_ratio = 0.05\n"


def least_under_every_outage(raw, dyr):
    source = psstune.load_study(raw, dyr=dyr)
    outages = [
        each.damping_ratio for each in psstune.screen(source, workers=1).outages if each.status == "solved"
    ]
    return min(
        *outages,
        *(each.modes[0].damping_ratio for each in psstune.modes(source).scenarios[0].every_way.values()),
    )


def test_kundur_needs_one_unit_and_its_files_confirm_that():
    done = cli("tune", "kundur", "--out", "run", "--workers", 1)
    found = json.loads(Path("run/result.json").read_text())
    (item,) = found["work"]
    assert (done.exit_code, found["cost"], {each["result"] for each in found["checks"]}) == (0, 3, {"pass"})
    assert (item["generators"], item["action"], item["model"], item["runner_up"]) == (
        ["4"],
        "add",
        "PSS2B",
        ["3"],
    )
    assert item["mode"]["frequency_hz"] == pytest.approx(0.65, abs=0.01)
    assert item["damping_ratio"] == pytest.approx(least_under_every_outage(KUNDUR[0], "run/tuned.dyr"))
    assert "new PSS2B" in done.stdout
    assert "The work, in this order" in Path("run/report.html").read_text(encoding="utf-8")
    again = psstune.tune("run/study.toml", workers=1)
    assert (again.verdict, again.settings, again.evaluations) == ("met", psstune.read_settings("run"), 0)
    text = Path("run/study.toml").read_text().replace("n_minus_1 = true", "n_minus_1 = false")
    text = text.replace("damping_ratio = 0.05", "damping_ratio = 0.07")  # which a gain of 0.5 does not reach
    gain = again.settings[0].values["KS1"]
    for old, new in (("KS1 = [0.5, 50.0]", f"KS1 = [0.5, {0.9 * gain}]"), (f"KS1 = {gain}", "ks1 = 0.5")):
        assert old in text
        Path("run/edited.toml").write_text(text.replace(old, new))
        edited = psstune.tune("run/edited.toml", workers=1)
        assert edited.verdict == "met"
        assert edited.settings[0].values["KS1"] not in (gain, 0.5)
    Path("run/edited.toml").write_text(text.replace(f"KS1 = {gain}", "Gain = 1"))
    assert "try_first has gain, which its PSS2B lacks" in refusal(psstune.tune, "run/edited.toml")


@pytest.mark.parametrize("case", ["ieee14", "ieee39"])
def test_a_grid_that_meets_its_target_gets_no_work(case):
    result = psstune.tune(case, out="run", report=case == "ieee14", workers=1)
    assert (result.verdict, result.to_dict()["work"], result.settings, result.evaluations) == (
        "met",
        [],
        (),
        0,
    )
    assert not warns(result, "could not be written")
    assert psstune.review(psstune.load_study("run/study.toml"), workers=1).margin == pytest.approx(
        result.margin
    )


@needs_shared
def test_each_item_leaves_the_grid_no_worse_and_has_the_damping_that_a_screening_finds():
    raw, dyr = (SHARED / "psse/cases/brazil-7" / name for name in ("case.raw", "case.dyr"))
    result = psstune.tune(psstune.load_study(raw, dyr=dyr), out="run", report=False, workers=1)
    assert (result.verdict, len(result.work) <= 3) == ("met", True)
    again = psstune.tune("run/study.toml", workers=1)
    assert (again.verdict, again.settings) == ("met", result.settings)
    ratios = [
        result.to_dict()["worst_before"]["damping_ratio"],
        *(each.damping_ratio for each in result.work),
    ]
    assert ratios == sorted(ratios)
    first = psstune.screen(psstune.load_study(raw, dyr=dyr), result.work[0].option.settings, workers=1)
    assert ratios[1] == pytest.approx(first.outages[0].damping_ratio, abs=1e-6)


def standing_by(least):
    return lambda done: Standing({}, np.zeros(1), 1.0, least["".join(sorted(done))], 0.0)


def test_an_order_that_ends_in_harm_is_given_up_for_one_that_does_not():
    least = {"": 0.01, "a": 0.03, "b": 0.025, "c": 0.0, "ab": 0.02, "ac": 0.02, "bc": 0.04, "abc": 0.05}
    assert in_order("abc", standing_by(least)) == ["b", "c", "a"]


def test_items_that_only_help_together_are_marked_so():
    least = {"": 0.02, "a": 0.0, "b": 0.01, "c": -0.01, "ab": 0.03, "ac": 0.0, "bc": 0.0, "abc": 0.05}
    options = [Option((name,), "add", {}, "PSS2B", (), 3) for name in "abc"]
    nothing = SimpleNamespace(judged=[], weakest=None)
    chooser = Mock(in_play=[], as_given=nothing, weak_modes=lambda *_: [], ranked=lambda _: [])
    chooser.standings = lambda sets, _: [standing_by(least)(o.plant[0] for o in each) for each in sets]
    work = work_list(chooser, options, nothing)
    assert [(each.option.plant, each.damping_ratio, each.with_next) for each in work] == [
        (("b",), 0.01, True),
        (("a",), 0.03, False),
        (("c",), 0.05, False),
    ]
    rows = work_rows(Mock(work=work, study=Mock(goal=Mock(damping_ratio=0.05))))
    assert [row[2] for row in rows] == ["new PSS2B; only with the next", "new PSS2B", "new PSS2B"]


def test_sites_say_which_units_may_be_touched_and_what_they_cost():
    def tuned(sites):
        return psstune.tune(study(f"[sites]\n{sites}\n{GOAL}", *KUNDUR), workers=1)

    barred = tuned('never = ["4"]\ncost = { add = 7 }')
    assert (barred.margin >= 1, barred.cost) == (True, 7)
    assert barred.work[0].option.plant != ("4",)
    none = tuned("only = []")
    assert (none.verdict, none.work) == ("missed", [])
    assert "[sites] does not allow" in said(none)
    assert "no generator '9'" in refusal(tuned, 'only = ["9"]')
    assert "remove it" in refusal(tuned, 'never = ["4"]\n[[stabilizer]]\ngenerators = ["1"]\nmodel = "PSS2B"')


def test_a_stabilizer_that_does_harm_is_the_cheapest_thing_to_mend():
    Path("case.dyr").write_text(
        KUNDUR[1].read_text() + "\n4 'IEEEST' 1 1 0 0 0 0 0 0 0 0.5 0.05 0.5 0.05 10 10 -10 0.1 -0.1 0 0 /\n"
    )
    result = psstune.tune(
        study("[goal]\ndamping_ratio = 0.035", KUNDUR[0], Path("case.dyr").resolve()), out="run", workers=1
    )
    assert (result.verdict, [(each.option.plant, each.option.action) for each in result.work]) == (
        "met",
        [(("4",), "switch_off")],
    )
    assert result.worst["damping_ratio"] == pytest.approx(
        psstune.modes("kundur").scenarios[0].modes[0].damping_ratio
    )


def test_like_units_of_a_plant_are_one_item_with_the_same_values():
    folder = FAULTS / "three-units"
    result = psstune.tune(psstune.load_study(folder / "p.raw", dyr=folder / "p.dyr"), target=0.1, workers=1)
    assert ([each.option.plant for each in result.work], result.cost) == ([("1", "2", "3")], 9)
    assert len({tuple(each.values.items()) for each in result.settings}) == 1


def test_outages_that_have_not_mattered_are_solved_last_and_none_twice(monkeypatch):
    monkeypatch.setattr(examination, "_is_slow", lambda _: True)
    monkeypatch.setattr(examiners, "_WEAKEST", 2)
    solved = []
    setup = set_up(first_study(psstune.load_study("kundur"), None, None, Workers(1)))
    settings = designed((setup, ()), (next(options_of(setup, ("4",))), setup.study.scenario)).settings
    examiner = Examiner(setup, Workers(1, progress=lambda label, done, *_: done and solved.append(label)))
    examiner.examine(())
    short, full = examiner.in_stages(settings)
    assert 2 <= len(short.screening.outages) < len(full.screening.outages) / 2
    assert (
        solved.count("Checking the limits under outages")
        == len(full.screening.outages)
        == len(setup.goal_outages)
    )
    afresh = Examiner(setup, Workers(1)).examine(settings)
    assert [each.figure for each in full.checks] == pytest.approx([each.figure for each in afresh.checks])


def test_an_interrupted_choice_resumes_to_the_same_work():
    def progress(label, *_):
        if label.startswith("Checking the limits"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        psstune.tune("kundur", out="run", workers=1, progress=progress)
    held = psstune.read_settings("run")
    assert psstune.tune("kundur", out="run", resume=True, report=False, workers=1).settings == held


@pytest.mark.parametrize("seed", range(3))
def test_the_cost_is_within_one_item_of_the_least_of_every_subset(seed):
    rng = np.random.default_rng(seed)
    machines = []
    for record in KUNDUR[1].read_text().split("/"):
        words = record.split()
        if "GENROU" in record:
            words[7] = f"{float(words[7]) * rng.uniform(0.7, 1.3):.3f}"  # H
        machines.append(" ".join(words))
    Path("case.dyr").write_text(" /\n".join(machines))
    shutil.copy(KUNDUR[0], "case.raw")
    path = study(f"[goal]\ndamping_ratio = {rng.uniform(0.06, 0.1):.3f}", "case.raw", "case.dyr")
    result = psstune.tune(path, workers=1)

    setup = set_up(first_study(psstune.load_study(path), None, None, Workers(1)))
    every = [
        designed((setup, ()), (each, setup.study.scenario))
        for unit in "1234"
        for each in options_of(setup, (unit,))
    ]

    def meets_the_goal(subset):
        scope = Scope(setup.study.goal, settings_of(subset))
        return Examining(setup, scope, Workers(1)).in_full.margin >= 1

    subsets = (subset for count in range(5) for subset in itertools.combinations(every, count))
    costs = ((sum(each.cost for each in subset), subset) for subset in subsets)
    least = next(
        (cost for cost, subset in sorted(costs, key=lambda pair: pair[0]) if meets_the_goal(subset)), 12
    )
    assert result.margin >= 1
    assert result.cost <= least + 3


def test_fewest_takes_the_unit_that_a_whole_grid_study_chooses():
    tables = '[[stabilizer]]\ngenerators = [1, 2, 3, 4]\nmodel = "PSS2B"\n'
    labels = []
    result = psstune.tune(
        study(f'{tables}{GOAL}prefer = "fewest"', *KUNDUR),
        workers=1,
        progress=lambda label, *_: labels.append(label),
    )
    assert (result.verdict, len(result.settings), len(result.left_out)) == ("met", 1, 3)
    assert not [label for label in labels if label.startswith("Trying without generator 1")]
