"""Fitting the phase first, and then choosing the gain."""

from dataclasses import replace

import numpy as np
import pytest

import psstune
from dyr_samples import CONTROLS
from one_unit import LIMITS, NINE, records, tables
from psstune.simulator.models import STABILIZER_MODELS
from support import KUNDUR, eigenvalues, least_damping, refusal, warns

# A separate prototype's least damping ratio, and the limit that capped its gain.
PROTOTYPE = {
    "steam": (0.29, "max_frequency_output_pu"),
    "hydro": (0.28, "max_frequency_output_pu"),
    "brushless": (0.17, "gain_margin_db"),
}
OWN_DATA = {
    "steam": (" 3.4 ", " 200 "),
    "hydro": (" 2.9 ", " 300 "),
    "brushless": (" 5.2 ", " 400 "),
}  # H, KA
ON_POWER = "1 'IEEEST' 1 3 0 0 0 0 0 0 0 0.1 0.1 0.1 0.1 5 5 -2 0.1 -0.1 0 0 /\n"


def tuned(study, **options):
    return psstune.tune(study, workers=1, report=False, **options)


@pytest.mark.parametrize("name", PROTOTYPE)
def test_a_unit_gets_the_prototypes_damping_and_keeps_it_with_its_data_a_fifth_off(name):
    result = tuned(tables(name, scenarios=NINE))
    (unit,) = result.to_dict()["stabilizers"]
    assert result.goal_met
    assert np.abs(unit["phase_range_deg"]).max() <= 25
    assert result.worst["damping_ratio"] >= 0.9 * PROTOTYPE[name][0]
    assert result.explanation.caps["1"].binding.key == PROTOTYPE[name][1]
    assert result.evaluations == 0  # so no seed has a part in it

    for factor in (0.8, 1.2):
        weak = [(0.5, 0.9, -0.15)]
        texts = [records(name).replace(old, f" {factor * float(old)} ") for old in OWN_DATA[name]]
        for dyr, scenarios in [*((text, weak) for text in texts), (None, [(0.5 * factor, 0.9, -0.15)])]:
            found = psstune.modes(tables(name, None, scenarios, dyr), result.settings, workers=1)
            assert least_damping(found.scenarios) > 0.1


def test_the_phase_limits_reach_past_the_units_highest_own_mode():
    study = tables("steam", scenarios=[(0.2, 0.9, -0.15), (0.5, 0.9, 0.3)])
    highest = max(each.modes[0].frequency_hz for each in psstune.modes(study, workers=1).scenarios)
    lagging = [psstune.Setting("1", {"K": 5, "Tw": 10, "T1": 0.05, "T2": 0.05})]
    (own,) = psstune.margins(study, lagging, workers=1).stabilizers
    assert own.phase_band_hz == pytest.approx((0.2, 1.2 * highest), abs=1e-3)
    study["goal"]["phase_band_hz"] = [0.2, 1.0]
    (short,) = psstune.margins(study, lagging, workers=1).stabilizers
    assert own.phase_range_deg[0] < short.phase_range_deg[0] - 15


def test_the_gain_sweep_is_what_andes_gives_at_those_gains():
    study = tables("steam")
    result = tuned(study)
    (sweep,), (setting,) = result.to_dict()["gain_sweeps"], result.settings
    for at in (0, 10, 20, -2):
        changed = replace(setting, values=setting.values | {"KS1": sweep["gains"][at]})
        modes = psstune.modes(study, [changed], all_eigenvalues=True, workers=1).scenarios[0].modes
        swept = [sweep[f"{kind}_damping_ratio"][at] for kind in ("own", "exciter")]
        least = min(mode.damping_ratio for mode in modes if mode.frequency_hz > 0.2)
        assert min(each for each in swept if each is not None) == pytest.approx(least, abs=1e-3)
    assert sweep["own_damping_ratio"][-1] > 0 > sweep["exciter_damping_ratio"][-1]


@pytest.mark.parametrize("model", [name for name in STABILIZER_MODELS if name in CONTROLS])
def test_every_tunable_device_can_have_its_phase_fitted(model):
    fields = CONTROLS[model].split()
    if model.startswith("PSS2"):  # the samples' inputs are not matched to any inertia
        fields[:14] = ["1", "0", "3", "0", "5", "1", "10", "10", "0", "10", "0", "10", "1.72", "1"]
    dyr = f"{records('hydro')}1 '{model}' 1 {' '.join(fields)} /\n"
    result = tuned(
        tables("hydro", {"model": "existing"}, dyr=dyr, phase_deg=[-20, 20], max_ramp_output_pu=None)
    )
    assert {each.key for each in result.checks if not each.passed} <= {"ramp"}  # on which it has no limit
    assert np.abs(result.stabilizers[0].phase_range_deg).max() <= 20


def test_settings_within_all_limits_are_left_alone_and_others_are_not():
    tuned(tables("hydro"), out="run")
    dyr = (psstune.load_study(tables("hydro")).folder / "run/tuned.dyr").read_text()
    assert tuned(tables("hydro", {"model": "existing"}, dyr=dyr)).unchanged == ["1"]
    stricter = tuned(tables("hydro", {"model": "existing"}, dyr=dyr, max_frequency_output_pu=0.02))
    assert (stricter.goal_met, stricter.unchanged) == (True, [])


def test_a_unit_that_meets_the_goal_gets_a_stabilizer_unless_that_is_optional():
    easy = {"scenarios": [(0.2, 0.4, 0)], "damping_ratio": 0.01}
    assert tuned(tables("hydro", **easy)).settings[0].values["KS1"] > 5
    assert tuned(tables("hydro", {"model": "PSS2B", "optional": True}, **easy)).left_out == ["1"]


def test_washouts_stay_long_unless_the_target_needs_less_and_t7_and_ks2_follow_them():
    keys = {"model": "PSS2B", "Tw": [3, 10], "M": 4, "T8": 0.4}
    weak = {"scenarios": [(0.5, 0.9, -0.15)], "max_frequency_output_pu": 0.04}
    assert tuned(tables("steam", keys, **weak)).settings[0].values["TW1"] == 10
    study = tables("steam", keys, damping_ratio=0.36, **weak)
    result = tuned(study, out="run")
    values = result.settings[0].values
    assert result.goal_met
    assert values["TW1"] == values["TW2"] == values["TW3"] == values["T7"] < 10
    assert values["KS2"] == pytest.approx(values["T7"] / (2 * 3.4), rel=0.005)
    assert result.mismatch < 1e-4
    assert not result.explanation.caps  # which was for the longest washouts
    afresh = psstune.modes(psstune.load_study("0.raw", dyr="run/tuned.dyr"), workers=1)
    assert eigenvalues(afresh) == pytest.approx(eigenvalues(result), abs=1e-6)
    assert "'PSS2B' 1 1 0 3 0 4 1 " in (result.folder / "tuned.dyr").read_text()


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"M": 5, "N": 2}, "M·N cannot"), ({"M": 2.5}, "whole number"), ({"Tw": [3, 9], "T7": 5}, "remove T7")],
)
def test_unfit_washouts_and_ramp_filters_are_refused(keys, words):
    assert words in refusal(psstune.tune, tables("steam", {"model": "PSS2B"} | keys))


@pytest.mark.parametrize(("weak_grid", "keeps_its_gain"), [(False, False), (True, True)])
def test_a_device_keeps_its_present_ramp_output_only_if_the_grid_is_else_unstable(weak_grid, keeps_its_gain):
    scenarios = [(0.7, 0.95, -0.1) if weak_grid else (0.2, 0.5, 0.3)]
    study = tables("steam", {"model": "existing"}, scenarios, records("steam") + ON_POWER)
    (present,) = psstune.margins(study, workers=1).stabilizers
    result = tuned(study, max_evaluations=100)
    ramp = result.to_dict()["stabilizers"][0]["ramp_output_pu"]
    assert result.scenarios[0].stable
    assert bool(warns(result, "was allowed to stay as far above")) == keeps_its_gain
    assert (ramp > present.ramp_output_pu / 4) == keeps_its_gain  # else it goes to its lower bound
    assert ramp <= present.ramp_output_pu
    assert not result.goal_met


def test_a_device_on_power_alone_is_named_with_a_new_pss2b_as_the_remedy():
    study = tables("steam", {"model": "existing"}, dyr=records("steam") + ON_POWER)
    first = psstune.init(psstune.load_study("0.raw", dyr="unit.dyr"), "study.toml", unit=1, workers=1)
    result = tuned(study, max_evaluations=100)
    assert not result.goal_met
    for each in (first, result):
        (named,) = [warning for warning in each.warnings if "at a useful gain" in warning]
        assert all(words in named for words in ("IEEEST of generator 1", "max_ramp_output_pu", "new PSS2B"))


def test_several_units_move_only_their_gains_where_that_is_enough():
    def study(target):
        table = {"generators": [1, 2, 3], "K": [0.5, 50], "digits": 3} | {
            f"T{n}": [0.02, 1] for n in (1, 2, 3, 4)
        }
        goal = {"damping_ratio": target, "prefer": "phase", "phase_deg": [-30, 30]}
        return {
            "case": {"file": "wscc-9"},
            "loads": {"p": "admittance"},
            "stabilizer": [table],
            "goal": goal | {"gain_margin_db": 20},
        }

    result = tuned(study(0.1))
    margins = [each.gain_margin_db for each in result.stabilizers]
    assert result.margin >= 1
    assert min(margins) >= 20
    loose = study(0.1)
    loose["goal"]["gain_margin_db"] = 3
    for each, other in zip(result.settings, tuned(loose).settings, strict=True):
        assert each.values | {"K": 0} == other.values | {"K": 0}


def test_init_writes_the_limits_with_what_each_guards_against():
    text = psstune.init(psstune.load_study(KUNDUR[0], dyr=KUNDUR[1]), "a.toml", unit=3, workers=1).text
    goal = psstune.load_study("a.toml").goal.model_dump(mode="json")
    assert {key: goal[key] for key in LIMITS} == LIMITS
    assert goal["prefer"] == "phase"
    assert text.count("guards against") == text.count("no grid code's") == 5


def test_a_bare_speed_input_with_much_gain_gets_a_warning_on_torsion():
    def warned(record):
        return warns(psstune.margins(tables("steam", dyr=records("steam") + record), workers=1), "torsion")

    bare = "1 'IEEEST' 1 1 0 0 0 0 0 0 0 0.1 0.02 0.1 0.02 10 10 10 0.1 -0.1 0 0 /"
    assert warned(bare)
    assert not warned(bare.replace("10 10 10", "10 10 1"))
    assert not warned(bare.replace("1 1 0 0 0", "1 1 0 0.02 0.0004"))
    assert not warned(f"1 'PSS2B' 1 {CONTROLS['PSS2B']} /")


@pytest.mark.parametrize(
    "keys",
    [
        {"K": [0, 30], "T1": 0.2, "T2": 0.02},
        {"K": 5, "T1": [0.02, 1], "T2": [0.02, 1]},
        {"K": [-30, 30], "Tw": [2, 10], "T1": [0.02, 1], "T2": 0.02},
    ],
)
def test_whatever_is_left_to_tune_is_tuned(keys):
    result = tuned(tables("hydro", keys))
    assert result.goal_met
    assert result.settings[0].values["K"] >= 5


def test_init_calls_no_device_unfit_that_is_only_a_little_over_the_ramp_limit():
    study = tables("steam", dyr=records("steam") + ON_POWER)
    (present,) = psstune.margins(study, workers=1).stabilizers
    tables(
        "steam", dyr=records("steam") + ON_POWER.replace(" -2 ", f" {-2 * 0.021 / present.ramp_output_pu} ")
    )
    first = psstune.init(psstune.load_study("0.raw", dyr="unit.dyr"), "study.toml", unit=1, workers=1)
    assert not warns(first, "at a useful gain")


def test_the_cap_on_one_gain_allows_for_a_second_that_is_fixed():
    def on_speed_twice(first, second):
        fields = f"1 0 1 0 {first} {second} 0 0 10 10 0.1 0.05 0 0 0 0 0.1 -0.1 0 0"
        return f"{records('hydro')}1 'ST2CUT' 1 {fields} /\n"

    alone, shared = (
        tuned(
            tables(
                "hydro",
                {"model": "existing", "K1": [0.5, 50], "K2": second},
                dyr=on_speed_twice(1, second),
                phase_deg=None,
            )
        )
        for second in (0, 4)
    )
    assert shared.explanation.caps["1"].gain == pytest.approx(alone.explanation.caps["1"].gain - 4, rel=1e-3)
    assert shared.settings[0].values["K1"] == pytest.approx(alone.settings[0].values["K1"] - 4, abs=0.1)


def test_a_range_on_the_washouts_alone_tunes_nothing_else_and_is_named_as_the_study_has_it():
    tuned(tables("hydro"), out="run")
    dyr = (psstune.load_study(tables("hydro")).folder / "run/tuned.dyr").read_text()
    study = tables(
        "hydro", {"model": "existing", "Tw": [0.05, 0.1]}, dyr=dyr, damping_ratio=0.9, phase_deg=None
    )
    result = tuned(study, max_evaluations=30)
    assert list(result.sites["1"].ranges) == ["TW1"]
    study["stabilizer"][0] |= {"model": "PSS2B", "KS1": 5} | dict.fromkeys(
        ("T1", "T2", "T3", "T4", "T10", "T11"), 0.05
    )
    assert [each.key for each in tuned(study, max_evaluations=30).explanation.limited_by] == ["Tw"]


def test_a_phase_that_is_outside_on_both_sides_is_not_said_to_need_less_lead():
    result = tuned(tables("hydro", {"K": 5, "T1": [0.02, 1], "T2": [0.02, 1]}, phase_deg=[-2, 2]))
    (named,) = [each for each in result.warnings if "the phase limits" in each]
    assert "needs a narrower spread" in named


@pytest.mark.parametrize(("target", "left_out"), [(0.01, ["1"]), (0.17, [])])
def test_an_optional_device_outside_its_limits_is_a_last_resort_and_misses_the_goal(target, left_out):
    keys = {"K": [1, 30], "T1": 0.1, "T2": 0.05, "optional": True}
    result = tuned(
        tables("hydro", keys, [(0.2, 0.4, 0)], damping_ratio=target, phase_deg=[-2, 2]), max_evaluations=40
    )
    assert (result.left_out, result.goal_met) == (left_out, bool(left_out))
