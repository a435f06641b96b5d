"""A swept phase in the place of the model's."""

from pathlib import Path

import numpy as np
import pytest

import psstune
from one_unit import LIMITS, unit_study
from psstune.study.sweep import read_sweep
from support import FAULTS, refusal, warns

HZ = np.geomspace(0.1, 3, 25)


def voltage_phases():
    """As a sweep at part load would give them."""
    model = psstune.linearize(unit_study("hydro", points=[(0.4, 0)]))
    row = model.C[list(model.outputs).index("terminal_pu:1")]
    responses = [
        row @ np.linalg.solve(2j * np.pi * hz * np.eye(len(model.A)) - model.A, model.B[:, 0]) for hz in HZ
    ]
    return np.degrees(np.unwrap(np.angle(responses)))


def tuned(phases):
    Path("sweep.csv").write_text(
        "Frequency (Hz),Phase (deg)\n" + "".join(f"{f},{p}\n" for f, p in zip(HZ, phases, strict=True))
    )
    table = {"generators": "1", "model": "PSS2B", "measured_response": "sweep.csv"}
    goal = {"damping_ratio": 0.1, "prefer": "phase"} | LIMITS
    return psstune.tune(unit_study("hydro", points=[(0.4, 0)], stabilizer=[table], goal=goal), workers=1)


def lead_at_1_hz(result):
    values, s = result.settings[0].values, 2j * np.pi
    stages = [(1 + s * values[f"T{lead}"]) / (1 + s * values[f"T{lead + 1}"]) for lead in (1, 3, 10)]
    return np.degrees(np.angle(stages).sum())


def test_a_sweep_that_lags_more_than_the_model_gets_that_much_more_lead_and_a_warning():
    phases = voltage_phases()
    agreeing, lagging = tuned(phases), tuned(phases - np.degrees(np.arctan(2 * np.pi * HZ * 0.1)))
    assert lead_at_1_hz(lagging) - lead_at_1_hz(agreeing) == pytest.approx(32, abs=6)  # atan(0.2π)
    assert not warns(agreeing, "measured response")
    assert warns(lagging, "which is more than 20°")
    assert "sweep 1" in lagging.inputs


def test_a_sweep_is_read_in_its_own_units_and_order():
    Path("a.csv").write_text(
        "Site test\nFreq;Gain;Phase\nrad/s;dB;deg\n62,83;1;170\n\n6,283;1;-90,0\n0,6283;1;350\n"
    )
    sweep = read_sweep(Path("a.csv"))
    assert sweep.frequencies_hz == pytest.approx((0.1, 1, 10), rel=1e-4)
    assert sweep.phases_deg == pytest.approx((-10, -90, -190))
    Path("a.csv").write_text("f,gain\n1,2\n")
    assert "needs a header with the columns frequency_hz and phase_deg" in refusal(read_sweep, Path("a.csv"))
    Path("a.csv").write_text("f,phase,angle\n1,2,3\n")
    assert "one column of phase; there are f, phase, angle" in refusal(read_sweep, Path("a.csv"))


@pytest.mark.parametrize(
    ("header", "per_hz", "per_degree"),
    [
        ("Frequenz [Hz],Phase [Grad]", 1, 1),
        ("Frequency response, unit 3\nfrequency_hz,phase_deg", 1, 1),
        ("Frequency [mHz],Phase (radians)", 1000, np.pi / 180),
        ("omega,phase_rad", 2 * np.pi, np.pi / 180),
        ("w [Hz],phi", 1, 1),
    ],
)
def test_a_sweeps_units_are_whole_words(header, per_hz, per_degree):
    rows = "".join(f"{hz * per_hz},{deg * per_degree}\n" for hz, deg in ((0.1, -10), (1, -80), (2, -120)))
    Path("a.csv").write_text(f"{header}\n{rows}")
    sweep = read_sweep(Path("a.csv"))
    assert sweep.frequencies_hz + sweep.phases_deg == pytest.approx((0.1, 1, 2, -10, -80, -120))


def test_a_sweep_with_the_wrong_sign_is_refused_and_the_right_one_tunes():
    folder = FAULTS / "sweep-sign"
    assert "lag" in refusal(psstune.tune, folder / "lagpos.toml")
    right = psstune.tune(folder / "right.toml", workers=1, report=False)
    assert right.worst["damping_ratio"] > 0.4
    assert "180°" in refusal(psstune.margins, folder / "inv.toml", right.settings)
    assert "180°" in refusal(psstune.tune, folder / "inv.toml")
