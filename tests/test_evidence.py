"""Fault responses, ringdowns, gain margins and screening."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import psstune
from psstune.analysis.disturbances import judge_run
from psstune.linear.controller import Chain, Controller
from psstune.linear.margins import find_crossings
from psstune.linear.plant import Loop
from psstune.linear.ringdown import fit_poles
from psstune.simulator import stepping
from psstune.simulator.time_domain import Run
from support import ANDES_CASES, cli, edited_case, study


def disturbance(*events, duration=3, more=""):
    return (
        f'[[disturbance]]\nname = "event"\nduration_s = {duration}\n{more}\nevents = [{", ".join(events)}]\n'
    )


def test_the_papers_fault_recovers_and_settles_with_their_settings():
    done = cli("simulate", "new-england", "--settings", "ga-j", "--out", "out", "--json", "--workers", 1)
    (response,) = json.loads(done.stdout)["disturbances"]
    assert (response["verdict"], response["unstable"]) == ("settled", False)
    traces = pd.read_csv("out/fault-29.csv").set_index("time_s")
    machines, quantities = range(30, 40), ("speed_pu", "angle_deg", "p_pu", "efd_pu", "eq1_pu")
    assert {f"{name}:{bus}" for name in quantities for bus in machines} | {
        f"voltage_pu:{n}" for n in range(1, 40)
    } < set(traces)
    assert [name for name in traces if name.startswith("pss")] == [f"pss_pu:{bus}" for bus in range(30, 39)]
    assert traces.index.is_monotonic_increasing
    assert traces["voltage_pu:29"][1.01:1.09].max() < 0.01
    assert traces["voltage_pu:29"][1.11:].min() > 0.7  # stock ANDES stays at a false 0.23
    assert traces["voltage_pu:29"].iloc[-1] == pytest.approx(1.05, abs=0.02)
    assert traces["pss_pu:38"].abs().max() == pytest.approx(0.1, abs=1e-4)  # the solver's tolerance
    assert traces["efd_pu:38"].max() <= 7.3 + 1e-6
    assert response["time_at_limit_s"]["38"] > 0.1


def test_the_same_fault_is_unstable_without_stabilizers():
    (response,) = psstune.simulate("new-england", workers=1).disturbances
    assert response.unstable
    assert "unstable" in response.summary


def test_a_solver_failure_is_not_called_instability(monkeypatch):
    monkeypatch.setattr(stepping.Stepper, "solve_network", lambda _: False)
    result = psstune.simulate(study(disturbance("{ at = 0.1, fault = 7, cycles = 6 }")), workers=1)
    assert (result.disturbances[0].verdict, result.disturbances[0].unstable) == ("solver failed", None)
    assert "says nothing about stability" in result.warnings[0]


@pytest.mark.parametrize(("cycles", "lost"), [(10, False), (10.5, True)])
def test_synchronism_is_lost_past_the_equal_area_clearing_time(cycles, lost):
    tables = {
        "Bus": [{"idx": 1}, {"idx": 2}],
        "Line": [{"bus1": 1, "bus2": 2, "r": 0, "x": 0.5}],
        "PV": [{"idx": "G", "bus": 1, "p0": 0.8}],
        "Slack": [{"idx": "grid", "bus": 2}],
        "GENCLS": [{"bus": 1, "gen": "G", "M": 7, "xd1": 0.3}],
    }
    terminal = np.exp(1j * np.arcsin(0.4))
    start = np.angle(terminal + 0.6 * (terminal - 1))
    critical = np.arccos((np.pi - 2 * start) * np.sin(start) - np.cos(start))
    assert 10 < 60 * np.sqrt(2 * 7 * (critical - start) / (120 * np.pi * 0.8)) < 10.5
    Path("smib.json").write_text(json.dumps(tables))
    path = study(disturbance(f"{{ at = 0.1, fault = 1, cycles = {cycles} }}"), "smib.json")
    assert (psstune.simulate(path, workers=1).disturbances[0].verdict == "lost synchronism") == lost


def test_a_cases_own_events_do_not_happen():
    path = study(
        disturbance(more="step_s = 0.02"), ANDES_CASES / "kundur/kundur_full.xlsx"
    )  # it opens a line at 2 s
    (response,) = psstune.simulate(path, workers=1).disturbances
    assert response.verdict == "settled"
    assert response.peak_deviation_pu < 1e-7


def test_a_line_that_starts_open_can_close_and_a_reference_step_moves_its_own_voltage():
    events = ('{ at = 0.1, reclose = "5-7" }', '{ at = 0.1, vref_step = "3", size = 0.03 }')
    path = study(
        '[[scenario]]\nname = "out"\noutages = ["5-7"]\n'
        + disturbance(*events, duration=12, more="step_s = 0.02")
    )
    traces = psstune.simulate(path, "pso-wscc-j1", workers=1).disturbances[0].traces()
    change = traces.iloc[-1] - traces.iloc[0]
    assert change["voltage_pu:5"] > 0.03
    assert change["voltage_pu:3"] == pytest.approx(0.03, abs=0.004)
    assert abs(change["voltage_pu:2"]) < change["voltage_pu:3"] / 3


def test_a_trip_that_splits_the_grid_in_two_systems_is_run_and_named():
    text = '[[scenario]]\nname = "out"\noutages = ["12-14"]\n'
    path = study(text + disturbance('{ at = 0.1, trip = "7-13" }', duration=10), "six-machine")
    result = psstune.simulate(path, workers=1)
    assert result.disturbances[0].verdict == "lost synchronism"
    assert any("splits the grid at 0.1 s" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("decay", "verdict", "unstable"),
    [(-1.0, "settled", False), (-0.1, "sustained", False), (0, "sustained", True), (0.1, "sustained", True)],
)
def test_verdicts_and_figures_of_a_known_swing(decay, verdict, unstable):
    time_s = np.linspace(0, 10, 5001)
    swing = 0.01 * np.exp(decay * time_s) * np.cos(20 * np.pi * time_s)
    columns = {"time_s": time_s, "pss_pu:1": np.where(time_s <= 2, 0.1, 0)}
    response = judge_run("a", "base", Run(columns, {"1": swing}, {"1": (-0.1, 0.1)}, "completed", ()), 0, 0)
    assert (response.verdict, response.unstable, response.time_at_limit_s) == (verdict, unstable, {"1": 2})
    if verdict == "settled":
        assert response.settling_time_s == pytest.approx(np.log(20), abs=0.05)
        assert (response.peak_deviation_pu, response.itae) == pytest.approx((0.01, 0.02 / np.pi), rel=0.01)


def test_the_fit_finds_the_poles_of_a_known_signal():
    time_s = np.arange(0, 10, 0.05)
    signal = np.exp(-0.1 * time_s) * np.cos(4 * time_s) + np.exp(-0.8 * time_s) * np.sin(7 * time_s) + 0.3
    assert np.sort_complex(fit_poles(signal[None], 0.05)) == pytest.approx([-0.8 + 7j, -0.1 + 4j])


@pytest.mark.parametrize("gain", [None, 10])
def test_the_ringdown_agrees_with_the_inter_area_eigenvalue(gain):
    values = {"K": gain, "Tw": 10, "T1": 0.08, "T2": 0.02, "T3": 0.08, "T4": 0.02}
    check = psstune.simulate(
        "two-area", gain and [psstune.Setting(g, values) for g in ("1", "2", "11", "12")], workers=1
    ).ringdown
    assert 0.5 < check.eigenvalue.frequency_hz < 0.7
    assert check.fitted.frequency_hz == pytest.approx(check.eigenvalue.frequency_hz, rel=0.02)
    assert check.fitted.damping_ratio == pytest.approx(check.eigenvalue.damping_ratio, abs=0.01)
    assert check.agrees


@pytest.mark.parametrize(
    ("order", "gain", "margin_db"),
    [(3, -2, 20 * np.log10(4)), (4, -1, 20 * np.log10(4)), (1, 0.5, 20 * np.log10(2)), (2, -2, np.inf)],
    ids=["three lags", "four lags", "a real eigenvalue crosses", "no crossing"],
)
def test_gain_margins_of_textbook_loops(order, gain, margin_db):
    loop = Loop(
        np.eye(order, k=-1) - np.eye(order), np.eye(order)[:, :1], np.eye(order)[-1:]
    )  # 1 / (s + 1)^order
    controller = Controller([Chain((0,), ())])
    closed = controller.closed_modal_form(loop, controller.state_space(np.array([float(gain)])))
    assert find_crossings(closed).smallest(1)[0] == pytest.approx([margin_db], abs=1e-3)


def test_gain_margins_agree_with_a_brute_force_sweep_in_andes():
    settings = psstune.read_settings("ga-j")
    found = psstune.margins("new-england", settings).stabilizers
    lowest = min(found, key=lambda each: each.gain_margin_db)
    assert (lowest.generator, round(lowest.gain_margin_db, 1)) == ("34", 11.5)
    assert max(each.high_frequency_gain for each in found) == pytest.approx(
        26.9913 * 0.8148 * 0.7331 / 0.0164 / 0.0177
    )

    def stable(own, db):
        raised = [
            replace(s, values=s.values | {"K": s.values["K"] * 10 ** (db / 20)}) if s is own else s
            for s in settings
        ]
        return all(scenario.stable for scenario in psstune.modes("new-england", raised, workers=1).scenarios)

    for own, each in zip(settings, found, strict=True):
        sweep = [each.gain_margin_db / 2, each.gain_margin_db - 0.1, each.gain_margin_db + 0.1]
        assert [stable(own, db) for db in sweep] == [True, True, False]


def test_an_unstable_loop_has_no_gain_margin():
    weak = [psstune.Setting("3", {"K": 0.01, "Tw": 5, "T1": 0, "T2": 0, "T3": 0, "T4": 0})]
    assert psstune.margins("wscc-9", weak).stabilizers[0].gain_margin_db is None


def test_screening_new_england_with_the_ga_papers_settings():
    outages = json.loads(cli("screen", "new-england", "--settings", "ga-j", "--json").stdout)["outages"]
    assert [each["status"] for each in outages] == ["solved"] * 35 + ["islands"] * 11
    assert (outages[0]["branch"], round(outages[0]["damping_ratio"], 3)) == ("28-29", 0.152)
    ratios = [each["damping_ratio"] for each in outages[:35]]
    assert ratios == sorted(ratios)


def test_screening_lists_an_outage_that_diverges():
    stiff = edited_case("wscc-9", lambda tables: [load.update(vmin=0.01) for load in tables["PQ"]])
    result = psstune.screen(
        study('[[scenario]]\nname = "heavy"\nload_mw = { 5 = 200 }\nload_mvar = { 5 = 100 }', stiff),
        workers=1,
    )
    assert [each.branch for each in result.outages if each.status == "diverged"] == ["4-5"]
    assert any("no modes, with line 4-5 out" in warning for warning in result.warnings)
