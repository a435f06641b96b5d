"""A candidate's figures, and objectives on them."""

import math

import numpy as np
import pytest

import psstune
from psstune.design.setup import set_up
from psstune.simulator.time_domain import simulation
from psstune.simulator.time_domain.events import schedule
from psstune.study.schema import Disturbance
from support import ADMITTANCES, KUNDUR, refusal, stabilizer, study

FAULT = '[[disturbance]]\nname = "f"\nduration_s = 4\nevents = [{{ at = 0.1, fault = 7, cycles = {} }}]\n'


def wscc(objective="margin", cycles=5, gain="[0.001, 50]"):
    keys = f"K = {gain}\nT1 = [0.06, 1]\nT2 = 0.05\nT3 = 0.2\nT4 = 0.05\n"
    goal = f'[goal]\nobjective = "{objective}"\ndamping_ratio = 0.1\nguard_damping_ratio = 0.05\n'
    return study(
        ADMITTANCES + stabilizer(2, 3, keys=keys) + goal + FAULT.format(cycles), name=f"{objective}.toml"
    )


def simulated(path, settings):
    return psstune.simulate(path, settings, workers=1).disturbances[0]


def test_an_assessment_has_andess_figures_and_no_penalty():
    path = study(ADMITTANCES + stabilizer(2, 3) + "[goal]\ndamping_ratio = 0.1\nmax_high_frequency_gain = 60")
    problem = psstune.problem(path)
    vector = (problem.lower + problem.upper) / 2
    found = problem.assess(vector)
    (scenario,) = psstune.modes(path, found.settings).scenarios
    assert found.damping_ratio == pytest.approx(scenario.modes[0].damping_ratio, abs=1e-5)
    assert found.real_part == pytest.approx(max(mode.real for mode in scenario.modes), abs=1e-4)
    assert np.abs(found.eigenvalues["base"] - scenario.modes[0].eigenvalue).min() < 1e-3
    values = found.settings[0].values
    at_the_top = values["K"] * values["T1"] * values["T3"] / (values["T2"] * values["T4"])
    assert found.peak_gains["2"] == pytest.approx(at_the_top, rel=0.02)
    assert found.violation > 0
    assert problem.evaluate(vector) == pytest.approx(-found.damping_ratio / 0.1 + 10 * found.violation)
    assert "[[disturbance]]" in refusal(lambda: found.itae)


def test_a_population_has_the_itaes_of_its_members_alone():
    path = wscc(gain="[-20, 50]")
    vectors = [[gain, lead, gain, lead] for gain, lead in ((2, 0.3), (-20, 1), (8, 0.06), (0.3, 0.5))]
    first, unstable, *others = psstune.problem(path).assess(vectors)
    assert (unstable.real_part > 0, unstable.itae) == (True, math.inf)
    for each in (first, *others):
        assert each.itae == pytest.approx(simulated(path, each.settings).itae, rel=0.01)


def test_a_run_that_loses_step_spoils_no_other_beside_it():
    setup = set_up(psstune.load_study(wscc()))
    faults = [
        Disturbance(name="f", events=[{"at": 0.1, "fault": "7", "cycles": each}]) for each in (5, 25, 9)
    ]
    requests = [simulation.Request(setup.case, schedule(setup.case, each), 2, 0.01) for each in faults]
    together, alone = simulation.run_together(requests), list(map(simulation.run, requests))
    assert [each.ending for each in together] == ["completed", "lost synchronism", "completed"]
    for ours, lone in zip(together, alone, strict=True):
        expected = np.interp(ours.columns["time_s"], lone.columns["time_s"], lone.swings["2"])
        assert ours.swings["2"] == pytest.approx(expected, abs=0.01 * np.abs(expected).max())


def test_a_population_runs_on_a_raw_case_with_any_event():
    events = (
        '{ at = 0.1, trip = "8-9:1" }, { at = 0.3, load_step = 7, size_mw = 50 },'
        " { at = 0.5, vref_step = 1, size = 0.02 }, { at = 0.6, power_ramp = 2, size_mw = 30, seconds = 0.5 }"
    )
    tables = '[loads]\np = "current"\n[[stabilizer]]\ngenerators = [1, 3]\nmodel = "PSS2B"\n'
    tables += "[goal]\ndamping_ratio = 0.05\n"
    path = study(f'{tables}[[disturbance]]\nname = "all"\nduration_s = 3\nevents = [{events}]\n', *KUNDUR)
    problem = psstune.problem(path)
    population = problem.assess([problem.design.vector, (problem.design.vector + problem.lower) / 2])
    assert [each.itae for each in population] == pytest.approx(
        [simulated(path, each.settings).itae for each in population], rel=0.01
    )


def test_tuning_for_the_itae_lowers_it_and_keeps_the_target():
    for_margin = psstune.tune(wscc(), max_evaluations=200, workers=1)
    result = psstune.tune(wscc("itae"), max_evaluations=40, workers=1)
    assert (result.margin >= 1, result.evaluations <= 40) == (True, True)
    assert result.objective == result.disturbances[0].itae < 0.98 * for_margin.disturbances[0].itae
    assert result.history[-1][1] == pytest.approx(result.objective, rel=0.01)


@pytest.mark.parametrize("optimizer", ["gradient", "pso"])
def test_an_objective_of_ones_own_is_minimized_within_the_limits(optimizer):
    def near_a_ninth(assessment):
        return 1e4 * (assessment.damping_ratio - 0.11) ** 2 - 7

    keys = "K = [0.1, 20]\nT1 = [0.05, 0.3]\nT2 = 0.05\n"
    path = study(
        ADMITTANCES
        + stabilizer(2, 3, keys=keys)
        + "[goal]\ndamping_ratio = 0.1\nmax_high_frequency_gain = 90"
    )
    options = {"objective": near_a_ninth, "max_evaluations": 500, "workers": 1}
    result = psstune.tune(path, optimizer=optimizer, out="run", report=optimizer == "pso", **options)
    assert result.goal_met
    assert result.scenarios[0].modes[0].damping_ratio == pytest.approx(0.11, abs=0.003)
    assert result.objective == pytest.approx(-7, abs=0.1)
    assert psstune.compare(path, [optimizer], runs=1, **options).trials[0].settings == result.settings


def test_the_itae_needs_a_disturbance_and_stabilizers():
    goal = '[goal]\nobjective = "itae"\ndamping_ratio = 0.1\n'
    assert "[[disturbance]]" in refusal(psstune.tune, study(stabilizer(2) + goal))
    assert "[[stabilizer]]" in refusal(psstune.tune, study(goal + FAULT.format(5)))


def test_compare_gives_the_itae_itself_for_a_run_that_misses_the_target():
    options = {"max_evaluations": 2, "workers": 1}
    (run,) = psstune.compare(wscc("itae", gain="[0.1, 0.5]"), ["pso"], runs=1, out="out", **options).runs()
    alone = psstune.tune("itae.toml", optimizer="pso", **options)
    assert (run["acceptable"], run["objective"]) == (False, pytest.approx(alone.objective, rel=0.01))


def test_a_checkpoint_is_not_replayed_for_another_objective():
    def interrupt(label, done, *_):
        if label == "Tuning" and done > 60:
            raise KeyboardInterrupt

    options = {"optimizer": "pso", "max_evaluations": 150, "out": "run", "report": False, "workers": 1}
    with pytest.raises(KeyboardInterrupt):
        psstune.tune(
            wscc(gain="[0.5, 6]"), objective=lambda each: -each.damping_ratio, progress=interrupt, **options
        )
    result = psstune.tune(
        wscc(gain="[0.5, 6]"), objective=lambda each: 5 + each.real_part, resume=True, **options
    )
    assert min(figure for _, figure in result.history) > 0
    assert "did not retrace its checkpoint" in " ".join(result.warnings)
