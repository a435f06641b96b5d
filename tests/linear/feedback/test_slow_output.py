"""Ramp output and frequency output, against hand values and python-control's integration."""

import math

import control
import numpy as np
import pytest

import psstune
from dyr_samples import CONTROLS, PSS1A_AS_IEEEST
from one_unit import records, tables
from psstune.design.mapping import ParameterMap
from psstune.design.open_loop import open_plant
from psstune.design.setup import set_up
from psstune.linear.feedback.slow_output import frequency_fall, power_ramp
from psstune.simulator.models import STABILIZER_MODELS


def figures(study, settings=None):
    (unit,) = psstune.margins(study, settings, workers=1).to_dict()["stabilizers"]
    return unit["ramp_output_pu"], unit["frequency_output_pu"]


def test_a_plain_washout_has_the_hand_values():
    values = {"K": 8, "Tw": 4, "T1": 0.1, "T2": 0.1}
    on_speed, on_power = (psstune.Setting("1", values, input=each) for each in ("speed", "power"))
    # A ramp r·t through K·sT / (1 + sT) gives K·r·T·(1 − exp(−t/T)), and a step gives K at once.
    assert figures(tables("steam"), [on_speed]) == pytest.approx((0, 8 * 0.001 * 4 * (1 - math.exp(-5 / 4))))
    assert figures(tables("steam"), [on_power]) == pytest.approx(
        (8 * 0.05 * 4 * (1 - math.exp(-10 / 4)), 8 * 2 * 3.4 * 0.001)
    )


def test_a_pss2b_has_the_outputs_of_an_integration():
    s, time = control.tf("s"), np.arange(0, 40, 0.002)
    washout, ramp_filter = 10 * s / (1 + 10 * s), (1 + 0.5 * s) / (1 + 0.1 * s) ** 5
    stages, power_path = 15 * ((1 + 0.083 * s) / (1 + 0.022 * s)) ** 2, washout * 1.47 / (1 + 10 * s)

    def largest(speed, power):
        paths = ((washout**2 * ramp_filter, speed), (power_path * (ramp_filter - 1), power))
        return float(max(abs(sum(control.forced_response(stages * path, time, u).y[0] for path, u in paths))))

    record = "1 0 3 0 5 1 10 10 0 10 0 10 1.47 1 0.5 0.1 15 0.083 0.022 0.083 0.022 0 0 1 -1 2 -2 0.01 -0.01"
    assert figures(tables("steam", dyr=f"{records('steam')}1 'PSS2B' 1 {record} /")) == pytest.approx(
        (
            largest(0 * time, 0.05 * np.minimum(time, 10)),
            largest(-0.001 * np.minimum(time, 5), 0.0068 * (time < 5)),
        ),
        rel=0.003,
    )


@pytest.mark.parametrize(
    ("model", "sample"),
    [
        *((name, CONTROLS[name]) for name in STABILIZER_MODELS if name in CONTROLS),
        ("IEEEST", PSS1A_AS_IEEEST),
    ],
)
def test_the_paths_behind_the_figures_are_those_of_the_device_in_andes(model, sample):
    fields = sample.replace("7 0 3", "1 0 3", 1)
    setup = set_up(
        psstune.load_study(
            tables("hydro", {"model": "existing"}, dyr=f"{records('hydro')}1 '{model}' 1 {fields} /")
        )
    )
    mapping, omega = ParameterMap(setup.sites), np.array([0.1, 1, 10])
    signals = [("speed", "1"), ("power", "1"), *mapping.signals]
    speed, power, *probes = (
        open_plant(mapping, setup.case).between(["1"], signals).response(1j * omega)[:, :, 0].T
    )
    sensed = {"speed": speed, "power": -power}
    for probe, paths in zip(probes, setup.sites[0].inputs, strict=True):
        parts = [
            each.factor * sensed[each.quantity] * np.prod([f.response(omega) for f in each.filters], axis=0)
            for each in paths
        ]
        assert sum(parts) == pytest.approx(probe, rel=1e-6)


@pytest.mark.parametrize("drift", [power_ramp(1), frequency_fall(6.8)])
def test_the_slopes_are_near_the_finite_differences(drift):
    mapping = ParameterMap(
        set_up(psstune.load_study(tables("steam", {"model": "PSS2B", "Tw": [3, 10]}))).sites
    )
    values = mapping.values(np.array([12, 0.3, 0.03, 0.2, 0.05, 0.6, 0.4, 6]))
    (output,), (slopes,) = mapping.largest_outputs(values, [drift])
    changes = [mapping.largest_outputs(values + step, [drift])[0][0] for step in np.diag(1e-6 * values)]
    assert slopes * values == pytest.approx(1e6 * np.log(np.array(changes) / output), abs=0.01)
