"""Asking for more never gives less, and a result names what holds it back."""

import math

import numpy as np
import pytest

import psstune
from psstune.design.check import worst_of_each
from psstune.report.wording import goal_text
from support import ADMITTANCES, DATA, KUNDUR, said, stabilizer, study

UNIT = DATA / "search/higher-target-less-damping"
STAGES = "T1 = 0.1\nT2 = 0.025\nT3 = 0.1\nT4 = 0.025\n"
GAIN = "K = [0.1, 200]\n" + STAGES


def one_unit(keys, goal, target=0.6, budget=200):
    text = stabilizer(1, keys=keys) + f"[goal]\ndamping_ratio = {target}\n{goal}"
    return psstune.tune(study(text, UNIT / "case.raw", UNIT / "case.dyr"), max_evaluations=budget, workers=1)


def limited_by(result):
    return [(each["key"], each["generator"]) for each in result.to_dict()["limited_by"]]


def test_a_target_far_out_of_reach_gives_all_that_the_limit_allows():
    result = psstune.tune(UNIT / "study.toml", workers=1)
    assert result.worst["damping_ratio"] == pytest.approx(0.184, abs=5e-4)
    assert "The damping stops at unit 1's max_high_frequency_gain of 100." in said(result)
    assert result.to_dict()["limited_by"] == [
        {"key": "max_high_frequency_gain", "generator": "1", "scenario": None}
    ]
    assert not result.explanation.stuck_modes
    assert "more evaluations" not in said(result)


@pytest.mark.parametrize("seed", range(4))
def test_a_higher_target_or_a_looser_limit_never_gives_less_damping(seed):
    rng = np.random.default_rng(seed)
    case, units = [(("wscc-9",), (2, 3)), (KUNDUR, (1, 3)), (("two-area",), (1, 2))][seed % 3]
    keys = "K = [0.1, 60]\nT1 = [0.05, 1]\nT2 = 0.05\nT3 = 0.3\nT4 = 0.05"
    target, most, margin = rng.uniform(0.05, 0.3), rng.uniform(30, 300), rng.uniform(10, 25)

    def damping(target, most, margin):
        goal = f"damping_ratio = {target}\nmax_high_frequency_gain = {most}\ngain_margin_db = {margin}"
        path = study(f"{stabilizer(*units, keys=keys)}[goal]\n{goal}", *case)
        return psstune.tune(path, max_evaluations=300, seed=seed, workers=1).worst["damping_ratio"]

    least = damping(target, most, margin) - 0.005
    assert damping(target + rng.uniform(0.1, 0.6), most, margin) > least
    assert damping(target, most * rng.uniform(1.1, 3), margin - rng.uniform(0, 6)) > least


@pytest.mark.parametrize(
    ("keys", "goal", "key", "generator"),
    [
        ("K = [0.1, 4]\n" + STAGES, "max_high_frequency_gain = 100\ngain_margin_db = 6", "K", "1"),
        (GAIN, "max_high_frequency_gain = 1000\ngain_margin_db = 24", "gain_margin_db", "1"),
        (GAIN + "max_high_frequency_gain = 50", "gain_margin_db = 6", "max_high_frequency_gain", "1"),
        (
            GAIN + "max_frequency_output_pu = 0.02",
            "max_ramp_output_pu = 0.02",
            "max_frequency_output_pu",
            "1",
        ),
        (
            'input = "power"\nK = [0.01, 5]\nT1 = 0.1\nT2 = 0.1',
            "max_ramp_output_pu = 0.02",
            "max_ramp_output_pu",
            "1",
        ),
        ("K = 3\nT1 = [0.02, 2]\nT2 = 0.025", "phase_deg = [-60, 25]", "phase_deg", "1"),
        (GAIN, "band_hz = [0.2, 1.8]\nguard_damping_ratio = 0.5", "guard_damping_ratio", None),
    ],
)
def test_the_one_limit_that_binds_is_named_alone(keys, goal, key, generator):
    result = one_unit(keys, goal)
    assert all(each.passed for each in result.checks if each.key != "damping_ratio")
    assert limited_by(result) == [(key, generator)]


def test_max_harm_binds_where_a_unit_damps_its_own_mode_at_anothers_cost():
    def tuned(harm):
        keys = "K = [0.1, 500]\nTw = 0.05\nT1 = 2\nT2 = 0.02"
        goal = f'[goal]\ndamping_ratio = 0.5\nmodes = "own"\nmax_harm = {harm}'
        goal += f"\n{ADMITTANCES}"  # one load model, so that the harm has one slope
        return psstune.tune(study(stabilizer(2, keys=keys) + goal, *KUNDUR), max_evaluations=60, workers=1)

    tight, loose = tuned(0.0002), tuned(0.00024)
    assert "max_harm" in [each.key for each in tight.explanation.remedies]
    harms = [
        next(each.figure for each in result.checks if each.key == "max_harm") for result in (tight, loose)
    ]
    assert 0 < harms[0] <= 0.0002
    assert 0 < harms[1] <= 0.00024
    gained = loose.worst["damping_ratio"] - tight.worst["damping_ratio"]
    (said,) = [each.worth for each in loose.explanation.remedies if each.key == "max_harm"]
    assert gained > 0
    assert said == pytest.approx(gained / (harms[1] - harms[0]) * 0.002, rel=0.2)


def test_nothing_is_named_where_the_damping_has_its_own_peak_or_restraint_ends_the_search():
    assert limited_by(one_unit(GAIN, "band_hz = [0.2, 10]")) == []
    assert limited_by(one_unit(GAIN, 'max_high_frequency_gain = 100\nprefer = "least_gain"', 0.1)) == []


def test_what_an_easing_is_said_to_bring_is_what_it_brings():
    result, eased = (one_unit(GAIN, f"max_high_frequency_gain = {most}") for most in (100, 120))
    (remedy,) = result.to_dict()["remedies"]
    gained = eased.worst["damping_ratio"] - result.worst["damping_ratio"]
    assert remedy["damping_gain"] == pytest.approx(gained, rel=0.2)


def test_a_restrained_miss_gives_up_the_last_of_the_damping_for_less_gain():
    text = stabilizer(1, 2) + "[goal]\ndamping_ratio = 0.2\nmax_high_frequency_gain = 500\n"
    best, restrained = (
        psstune.tune(study(text + more, *KUNDUR), max_evaluations=600, workers=1)
        for more in ("", 'prefer = "least_gain"')
    )
    record = restrained.to_dict()
    assert not restrained.goal_met
    assert 0 < record["reachable_damping_ratio"] - restrained.worst["damping_ratio"] < 0.005
    assert restrained.worst["damping_ratio"] > best.worst["damping_ratio"] - 0.005
    assert min(each.peak_gain for each in best.stabilizers) > 495
    assert max(each.peak_gain for each in restrained.stabilizers) < 495
    assert record["remedies"][0]["generator"] in ("3", "4")
    assert 'What would help most: add "' in said(restrained)


def test_a_mode_that_was_below_the_guard_anyway_is_not_shown_as_meeting_it():
    text = (
        stabilizer(2, keys="K = [0.1, 0.2]\nT1 = 0.5\nT2 = 0.05")
        + "[goal]\ndamping_ratio = 0.1\nband_hz = [0.2, 0.8]"
    )
    result = psstune.tune(study(text + "\nguard_damping_ratio = 0.2", *KUNDUR), max_evaluations=5, workers=1)
    (guard,) = [each for each in worst_of_each(result.checks) if each.key == "guard_damping_ratio"]
    assert (guard.passed, guard.limit_text) == (True, "no worse than before")
    assert float(guard.figure) < 0.2


def test_a_search_that_was_cut_short_says_so_and_a_goal_on_the_real_part_is_told_in_its_terms():
    result = psstune.tune("new-england", max_evaluations=5, workers=1)
    assert result.worst["real_part"] / -1 < result.worst["damping_ratio"] / 0.2  # the two targets
    assert f"the largest real part is {result.worst['real_part']:.3f} 1/s" in said(result)
    assert "more evaluations may help" in said(result)


def test_a_sum_of_squares_is_held_back_by_the_bounds_that_keep_any_mode_from_the_target():
    def tuned(target):
        keys = "K = [0.1, 3]\nT1 = [0.05, 0.2]\nT2 = 0.05"
        goal = f'[goal]\ndamping_ratio = {target}\nobjective = "squares"'
        return psstune.tune(
            study(stabilizer(2, 3, keys=keys) + goal, "wscc-9"), max_evaluations=60, workers=1
        )

    missed = tuned(0.3)
    assert set(limited_by(missed)) == {(name, unit) for unit in "23" for name in ("K", "T1")}
    assert "more evaluations" not in said(missed)
    assert "stops at" not in said(tuned(0.05))


def test_a_limit_that_no_settings_keep_must_be_eased_beyond_what_the_unit_has():
    result = one_unit("K = 3\nT1 = [0.02, 2]\nT2 = 0.025", "phase_deg = [-60, -55]")
    (phase,) = [each.figure for each in result.checks if each.key == "phase_deg"]
    assert f"put phase_deg = [-60, {math.ceil(phase)}]" in said(result)


@pytest.mark.parametrize(("digits", "bound"), [("", 0.01), ("digits = 3", None)])
def test_a_shorter_lag_is_no_remedy_where_digits_forbids_it(digits, bound):
    result = one_unit(f"K = 3\nT1 = 0.1\nT2 = [0.01, 1]\n{digits}", "")
    assert limited_by(result) == [("T2", "1")]
    remedies = [each.words for each in result.explanation.remedies]
    assert remedies == ([f"put T2 = [{bound / 2}, 1] in generator 1's table"] if bound else [])


def test_the_goal_is_told_with_the_limits_of_single_tables():
    text = (
        stabilizer(1, keys=GAIN + "max_ramp_output_pu = 0.01")
        + "[goal]\ndamping_ratio = 0.1\ngain_margin_db = 6"
    )
    given = psstune.load_study(study(text, *KUNDUR))
    assert goal_text(given.goal, given.stabilizer, True).endswith(
        "; gain margin ≥ 6 dB; ramp output ≤ 0.01 pu at generator 1"
    )
