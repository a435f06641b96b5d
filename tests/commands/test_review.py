"""Judging given settings."""

import json
from pathlib import Path

import numpy as np
import pytest

import psstune
from one_unit import records, unit_study
from support import FAULTS, KUNDUR, cli, refusal, said, stabilizer, study, warns

SOUND = "1 'PSS2B' 1 1 0 3 0 5 1 10 10 0 10 0 10 1.72 1 0.5 0.1 14 0.107 0.022 0.107 0.022 0 0 "
SOUND += "0.08 -0.08 1.25 -1.25 0.1 -0.1 /"


def test_given_settings_get_a_whole_report():
    done = cli("review", FAULTS / "given-settings/r.toml", "--out", "out", "--workers", 1)
    found, page = (
        json.loads(Path("out/review.json").read_text()),
        Path("out/report.html").read_text(encoding="utf-8"),
    )
    assert done.exit_code == (0 if found["verdict"] == "met" else 3)
    assert {"stable", "damping_ratio", "gain_margin_db", "step", "fault"} <= {
        each["key"] for each in found["checks"]
    }
    assert all(words in page for words in ("need attention", "1 &#39;PSS2A&#39; 1", "delay margin"))
    (unit,) = found["stabilizers"]
    off = [psstune.Setting("1", {"KS1": 0}, "PSS2A")]
    for key, settings in (("damping_with", None), ("damping_without", off)):
        scenarios = psstune.modes(FAULTS / "given-settings/r.toml", settings).scenarios
        assert unit[key] == pytest.approx(min(each.modes[0].damping_ratio for each in scenarios), abs=1e-3)


def test_a_wrong_ks2_is_named_first_with_its_right_value():
    result = psstune.review(FAULTS / "wrong-ks2/r.toml", workers=1)
    assert result.verdict == "missed"
    assert "put KS2 = 1.47" in said(result)
    assert "KS2" in result.warnings[0]
    assert "more lead" not in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("old", "new", "codes"),
    [
        ("", "", []),
        (" 14 ", " 0 ", ["gain of zero"]),
        (" 14 ", " -5 ", ["wrong sign", "makes it worse"]),
        ("1 10 10 0", "1 0.01 10 0", ["short washout"]),
        ("1.25 -1.25", "0.5 -0.5", ["input cut off"]),
        ("1 1 0 3 0 5", "1 0 0 0 0 5", ["no output"]),
    ],
)
def test_a_common_slip_is_named(old, new, codes):
    tables = unit_study("hydro", dyr=records("hydro") + SOUND.replace(old, new))
    result = psstune.review(tables, workers=1)
    assert [each.code for each in result.slips][: len(codes) or None] == codes
    assert list(result.attention) == (["1"] if codes else [])


def test_a_review_of_a_run_gives_the_figures_of_its_tune_and_checks_the_other_stabilizers_too():
    other = "\n1 'IEEEST' 1 1 0 0 0 0 0 0 0 0.5 0.05 0.5 0.05 10 10 5 0.1 -0.1 0 0 /\n"
    Path("case.dyr").write_text(KUNDUR[1].read_text() + other)
    goal = '[goal]\ndamping_ratio = 0.06\nprefer = "phase"\nphase_deg = [-30, 30]\n'
    goal += 'phase_band_hz = [0.2, "own"]\n'
    text = (
        "[contingencies]\nn_minus_1 = true\n"
        + stabilizer(4, keys='model = "PSS2B"')
        + goal
        + "gain_margin_db = 10"
    )
    path = study(text, KUNDUR[0], Path("case.dyr").resolve())
    path.write_text(path.read_text().replace("format = 1", 'format = 1\ntitle = "North <plant>"'))
    tuned = psstune.tune(path, out="run", report=False, workers=1).to_dict()
    found = psstune.review(path, "run", out="out", workers=1).to_dict()
    assert [each["generator"] for each in found["stabilizers"]] == ["4", "1"]
    for key in ("worst", "worst_before", "scenarios", "outages", "margin"):
        assert found[key] == tuned[key]
    for key, value in found["stabilizers"][0].items():
        assert value == pytest.approx(tuned["stabilizers"][0][key]), key
    own = {each["key"]: each["figure"] for each in found["checks"] if each["generator"] == "4"}
    assert own == pytest.approx(
        {each["key"]: each["figure"] for each in tuned["checks"] if each["generator"] == "4"}, abs=2e-3
    )
    assert "<h1>North &lt;plant&gt;</h1>" in Path("out/report.html").read_text(encoding="utf-8")


def test_the_phase_and_delay_margins_are_those_of_the_matrices():
    gain, lead, lag = 10, 0.3, 0.03
    tables = unit_study("steam", dyr=records("steam"))
    model = psstune.linearize(tables)
    (unit,) = psstune.margins(
        tables, [psstune.Setting("1", {"K": gain, "Tw": 10, "T1": lead, "T2": lag})]
    ).stabilizers
    s = 1j * np.geomspace(0.05, 200, 40_000)
    poles, right = np.linalg.eig(model.A)
    residues = (model.C[model.outputs.index("speed_pu:1")] @ right) * np.linalg.solve(right, model.B[:, 0])
    loop = (
        (residues / (s[:, None] - poles)).sum(axis=1)
        * gain
        * 10
        * s
        / (1 + 10 * s)
        * (1 + lead * s)
        / (1 + lag * s)
    )
    at = np.flatnonzero(np.diff(np.abs(loop) > 1))
    assert unit.phase_margin_deg == pytest.approx(np.abs(np.angle(loop[at], deg=True)).min(), abs=0.2)
    assert unit.delay_margin_s == pytest.approx(
        (np.angle(loop[at]) % (2 * np.pi) / s[at].imag).min(), rel=0.01
    )


def test_a_case_without_stabilizers_is_judged_by_its_modes_and_the_target():
    low, high = (psstune.review("kundur", target=each, workers=1) for each in (0.01, 0.2))
    assert (low.verdict, high.verdict, low.stabilizers) == ("met", "missed", [])
    assert "did you mean 0.05" in refusal(psstune.review, "kundur", target=5, workers=1)
    assert "has no stabilizer to review" in refusal(psstune.review, study("", "kundur"), unit=1)


def test_a_device_whose_limits_cannot_be_found_is_not_confirmed():
    folder = FAULTS / "replaced-in-silence"
    result = psstune.review(
        study("[goal]\ndamping_ratio = 0.001\ngain_margin_db = 6", folder / "case.raw", folder / "case.dyr")
    )
    assert "cannot tell" in {each.result for each in result.checks if each.generator == "11"}
    assert warns(result, "not found for this model")
