"""`simulate`: events, verdicts and the ringdown."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import psstune
import small_grid as grid
from psstune.analysis.disturbances import judge_run
from psstune.simulator.time_domain import stepping
from psstune.simulator.time_domain.recording import Run
from support import ANDES_CASES, cli, refusal, study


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
    monkeypatch.setattr(stepping.Stepper, "solve_network", lambda self: self._fail(self._moves))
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


def judged(frequency_hz, decay, end_s, phase=0.0, last_event_s=0):
    time_s = np.linspace(0, end_s, 2001)
    swing = 0.01 * np.exp(decay * time_s) * np.sin(2 * np.pi * frequency_hz * time_s + phase)
    run = Run({"time_s": time_s}, {"1": swing, "2": -swing / 2}, {}, "completed", ())
    return judge_run("a", "base", run, 0, last_event_s)


@pytest.mark.parametrize(
    "run",
    [
        {"frequency_hz": 1, "decay": -1, "end_s": 2},
        {"frequency_hz": 1, "decay": 0.2, "end_s": 10, "last_event_s": 9},
        {"frequency_hz": 0.2, "decay": -0.1, "end_s": 3.6},  # it ends on the way up to a crest
        {"frequency_hz": 0, "decay": 0, "end_s": 1, "last_event_s": 1},  # nothing has had time to move
    ],
)
def test_a_run_that_ends_too_soon_gets_no_verdict_on_stability(run):
    response = judged(**run)
    assert (response.verdict, response.unstable, response.settling_time_s) == (
        "too short to tell",
        None,
        None,
    )


@pytest.mark.parametrize("decay", [-0.1, 0.1])
@pytest.mark.parametrize("frequency_hz", [0.15, 0.25, 0.4, 1])
def test_a_swing_is_never_misjudged_wherever_the_run_ends(frequency_hz, decay):
    for phase in np.linspace(0, np.pi, 7):
        said = [judged(frequency_hz, decay, end_s, phase).unstable for end_s in np.arange(1, 12, 0.25)]
        assert set(said) == {None, decay > 0}


def test_a_short_run_says_so_in_its_table_its_warnings_and_its_figure():
    path = study(disturbance("{ at = 0.1, fault = 7, cycles = 3 }", duration=0.3))
    result = psstune.simulate(path, workers=1)
    assert result.to_dict()["disturbances"][0]["verdict"] == "too short to tell"
    assert result.disturbances[0].summary == "ended at 0.3 s, too soon to tell"
    assert any("longer duration_s" in warning for warning in result.warnings)
    assert "too soon to tell" in psstune.plot(result).axes[0].get_title(loc="left")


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


def classical_run(*events):
    """Two classical machines, with 2H = 10 s each, that feed constant power through a lossless grid."""
    files = grid.write(None, "1 'GENCLS' 1 5 0 /\n2 'GENCLS' 1 5 0 /")
    listed = ", ".join(f"{{ at = 0.1, {event} }}" for event in events)
    text = f'[loads]\np = "power"\n[[disturbance]]\nname = "a"\nduration_s = 0.3\nevents = [{listed}]'
    return psstune.simulate(study(text, *files), workers=1).disturbances[0]


@pytest.mark.parametrize(
    ("event", "energy"),
    [
        ("load_step = 3, size_mw = -20", 0.2 * 0.2),
        ('power_ramp = "2", size_mw = 30, seconds = 0.1', 0.3 * 0.05 + 0.3 * 0.1),
        ('power_ramp = "2", size_mw = 30, seconds = 5', 0.06 * 0.2**2 / 2),
    ],
)
def test_a_load_step_and_a_ramp_put_their_energy_into_the_rotors(event, energy):
    columns = classical_run(event).columns
    assert 10 * (columns["speed_pu:1"][-1] + columns["speed_pu:2"][-1] - 2) == pytest.approx(energy, rel=0.02)


def test_a_tripped_generator_gives_nothing_and_is_not_out_of_step():
    run = classical_run('trip_generator = "2"', "load_step = 3, size_mw = -50")
    assert (run.end_s, run.columns["p_pu:2"][-1], run.columns["q_pu:2"][-1]) == pytest.approx((0.3, 0, 0))
    assert run.columns["p_pu:1"][-1] == pytest.approx(1, abs=1e-3)
    assert 10 * (run.columns["speed_pu:1"][-1] - 1) == pytest.approx(-0.3 * 0.2, rel=0.02)
    assert run.peak_deviation_pu < 1e-9


def test_a_generator_of_a_case_in_andes_format_can_trip():
    text = '[[disturbance]]\nname = "a"\nduration_s = 1\nevents = [{ at = 0.1, trip_generator = "3" }]'
    (run,) = psstune.simulate(study(text), "pso-wscc-j1", workers=1).disturbances
    assert (run.end_s, run.columns["p_pu:3"][-1]) == pytest.approx((1, 0))
    assert run.columns["speed_pu:1"][-1] < 0.995


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (['trip_generator = "2"', 'trip_generator = "1"'], "no machine is left"),
        (['power_ramp = "2", size_mw = 5'], "a power_ramp needs the key 'seconds'"),
        (['trip = "1-2", size_mw = 5'], "belongs to a load_step or a power_ramp"),
    ],
)
def test_an_event_that_cannot_happen_is_refused(events, words):
    assert words in refusal(classical_run, *events)


@pytest.mark.parametrize(("droop", "verdict"), [(0.2, "settled"), (0.02, "sustained")])
def test_a_lone_rotor_whose_governor_hunts_has_not_settled(droop, verdict):
    """By Routh's rule, 1/R over 2H·s·(1 + 0.5s)² is stable only for a droop above 1/24."""
    Path("case.raw").write_text(
        "0, 100, 33, 0, 0, 60\n\n\n1,'',20,3,1,1,1,1,0\n2,'',20,1,1,1,1,1,0\n0\n2,'1',1,1,1,50,0\n0\n0\n"
        "1,'1',50,0,99,-99,1,0,100,0,0.24\n0\n1,2,'1',0,0.05,0\n0\n0\nQ\n"
    )
    Path("case.dyr").write_text(
        "1 'GENROU' 1 7.2 0.035 0.6 0.06 3 0 1.85 1.75 0.31 0.52 0.24 0.17 0 0 /\n"
        f"1 'SEXS' 1 0.1 10 100 0.05 -8 8 /\n1 'TGOV1' 1 {droop} 0.5 1 0 0 0.5 0 /\n"
    )
    step = {
        "name": "a",
        "duration_s": 20,
        "step_s": 0.05,
        "events": [{"at": 0, "vref_step": 1, "size": 0.01}],
    }
    tables = {"case": {"file": "case.raw", "dyr": "case.dyr"}, "loads": {"p": {"admittance": 1}}}
    found = psstune.simulate(tables | {"disturbance": [step]}, workers=1).to_dict()["disturbances"][0]
    assert (found["verdict"], found["unstable"]) == (verdict, verdict != "settled")
