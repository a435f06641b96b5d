"""Devices on a limit or inside a deadband. The right values come from equivalent inputs without them."""

from pathlib import Path

import pytest

import psstune
from support import DATA, cli, distance, edited_case, ratios, said, stabilizer, study, warns

BAND, LIMIT = DATA / "modes/deadband-hides-instability", DATA / "modes/one-sided-limit"
INPUTS = DATA / "stabilizers/stabilizer-input-limits"


def pair(folder, dyr, change=("", "")):
    Path("case.dyr").write_text((folder / dyr).read_text().replace(*change))
    return psstune.load_study(folder / "case.raw", dyr=Path("case.dyr").resolve())


def other_way(source):
    (scenario,) = psstune.modes(source).to_dict()["scenarios"]
    (other,) = scenario["other_ways"]
    return scenario["stable"], other


@pytest.mark.parametrize(
    ("folder", "dyr", "right", "ratio", "stable", "device"),
    [
        (BAND, "case.dyr", "right.dyr", -0.259, None, "REPCA1 of generator 3 (dbd2)"),
        (LIMIT, "case.dyr", "right.dyr", 0.0397, None, "TGOV1 of generator 2 (VMAX)"),
        (LIMIT, "exciter.dyr", "exciter-right.dyr", 0.0534, True, "EXST1 of generator 2 (VRMAX)"),
    ],
)
def test_both_figures_are_given_with_the_device(folder, dyr, right, ratio, stable, device):
    shown, other = other_way(pair(folder, dyr))
    assert (shown, other["devices"]) == (stable, [device])
    assert other["damping_ratio"] == pytest.approx(ratio, abs=5e-4)
    for command in (psstune.modes, psstune.check):
        (warning,) = [each for each in command(pair(folder, dyr)).warnings if device in each]
        assert f"{other['damping_ratio']:.4f}" in warning
        assert f"{ratios(psstune.modes(pair(folder, dyr)))[0]:.4f}" in warning
    equivalent = psstune.modes(pair(folder, right))
    assert other["damping_ratio"] == pytest.approx(ratios(equivalent)[0], abs=1e-6)
    assert "other_ways" not in equivalent.to_dict()["scenarios"][0]


def test_the_terminal_does_not_call_such_a_grid_stable():
    done = cli("modes", BAND / "case.raw", "--dyr", BAND / "case.dyr")
    assert "Scenario base: stability depends on limits or deadbands" in done.stdout


@pytest.mark.parametrize(("most", "rests"), [("0.80004", True), ("0.7", True), ("0.85", False)])
def test_a_limit_counts_within_the_rounding_of_a_file_and_beyond(most, rests):
    found = psstune.modes(pair(LIMIT, "case.dyr", (" 0.8 ", f" {most} ")))
    assert warns(found, "with the limits held") == rests


def test_a_limit_that_changes_little_is_passed_over():
    found = psstune.modes(pair(LIMIT, "case.dyr", ("0.025 0.2", "0.5 5")))
    assert found.scenarios[0].others
    assert not warns(found, "limits held")


def test_a_governors_deadband_is_opened_too():
    steam = "0 0 40 0 0 0.05 9 -9 2 0 0.05 1 0 0 0 0 0 0 0 0 0 0"
    plain, banded = f"'IEEEG1' 1 {steam}", f"'WSIEG1' 1 {steam} 0.0006 0 0 {'0 ' * 11}"
    old = "'TGOV1' 1 0.025 0.2 0.8 0 0 0.25 0"
    other = other_way(pair(LIMIT, "case.dyr", (old, banded)))[1]
    assert other["way"] == "deadbands open"
    assert other["damping_ratio"] == pytest.approx(
        ratios(psstune.modes(pair(LIMIT, "case.dyr", (old, plain))))[0], abs=1e-6
    )


def test_an_andes_case_is_taken_both_ways():
    def with_governors(most):
        def change(tables):
            machines = [row["idx"] for row in tables["GENROU"]]
            values = {"R": 0.01, "T1": 0.05, "T2": 1, "T3": 1, "VMAX": most, "VMIN": 0}
            tables["TGOV1"] = [{"idx": f"gov {each}", "syn": each, **values} for each in machines]

        return edited_case("wscc-9", change, f"{most}.json")

    other = other_way(with_governors(0.01))[1]  # ANDES raises that limit to each unit's output
    assert other["damping_ratio"] == pytest.approx(ratios(psstune.modes("wscc-9"))[0], abs=1e-6)
    assert "other_ways" not in psstune.modes(with_governors(9)).to_dict()["scenarios"][0]


def tuned(folder, dyr, keys, target=0.03):
    text = stabilizer(2, keys=keys) + f"[goal]\ndamping_ratio = {target}\n"
    return psstune.tune(study(text, folder / "case.raw", folder / dyr), max_evaluations=30, workers=1)


def test_a_verdict_goes_by_the_figure_of_a_held_exciter():
    result = tuned(LIMIT, "exciter.dyr", 'model = "existing"\nKS = [5, 10]\n', 0.06)
    assert result.verdict == "missed"
    assert result.worst["damping_ratio"] < 0.05345
    assert "limits held" in result.worst["scenario"]
    assert warns(result, "EXST1 of generator 2")


def test_a_goal_is_not_met_on_a_grid_that_swings_outside_its_deadband():
    result = tuned(BAND, "case.dyr", "K = [0.1, 1]\nT1 = 0.5\nT2 = 0.05\n")
    assert ratios(result)[0] > 0.03
    assert result.headline.startswith("Goal missed, and the grid is unstable")
    assert "deadbands open" in said(result)


@pytest.mark.parametrize("case", ["kundur", "wscc-9"])
def test_loads_that_are_not_stated_are_also_taken_as_the_currents_of_a_study_that_states_them(case):
    (both,), (stated,) = (
        psstune.modes(psstune.load_study(case, loads=loads)).scenarios
        for loads in (None, "current,admittance")
    )
    assert distance(stated.eigenvalues, both.every_way["P as current",].eigenvalues) < 1e-6
    assert distance(stated.eigenvalues, both.eigenvalues) > 1e-3
    assert ("P as current",) not in stated.every_way


def test_screen_and_margins_go_by_the_worse_load_model():
    gain = [psstune.Setting("3", {"K": 10, "Tw": 10, "T1": 0.4, "T2": 0.03, "T3": 0.4, "T4": 0.03})]
    studies = [
        psstune.load_study("kundur", loads=each)
        for each in (None, "admittance,admittance", "current,admittance")
    ]
    both, *each_way = (
        {o.name: o.damping_ratio for o in psstune.screen(s, workers=1).outages if o.damping_ratio}
        for s in studies
    )
    assert both == pytest.approx({name: min(found[name] for found in each_way) for name in both}, abs=1e-6)
    assert both != pytest.approx(each_way[0], abs=1e-4)
    worse, *margins = (
        psstune.margins(each, gain, workers=1).stabilizers[0].gain_margin_db for each in studies
    )
    assert worse == pytest.approx(min(margins), abs=1e-4)


@pytest.mark.parametrize(
    ("dyr", "words"),
    [
        ("case.dyr", "beyond the limit VS2MAX"),
        ("zero.dyr", "no room between its input limits VS1MIN and VS1MAX"),
        ("one-sided.dyr", "on the limit VS1MIN"),
    ],
)
def test_an_input_limit_that_cuts_off_a_signal_is_named(dyr, words):
    assert warns(psstune.modes(pair(INPUTS, dyr)), words)
    assert warns(psstune.check(pair(INPUTS, dyr)), words)


def test_an_input_beyond_its_limit_is_dead_and_one_within_is_not():
    cut_off, without, free = (
        psstune.modes(pair(INPUTS, f"{each}.dyr")) for each in ("case", "right", "free")
    )
    assert ratios(cut_off)[0] == pytest.approx(ratios(without)[0], abs=1e-6)
    assert (ratios(cut_off)[0], ratios(free)[0]) == pytest.approx((-0.203, 0.252), abs=1e-3)
    assert not free.warnings


def test_init_does_not_call_a_target_met_that_is_missed_with_a_limit_held():
    found = psstune.init(pair(LIMIT, "exciter.dyr"), "first.toml", target=0.06, workers=1)
    assert not found.already_met
    assert "limits held" in found.text.splitlines()[0]
