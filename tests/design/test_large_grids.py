"""The path for large grids, forced on a small one and held against the dense path."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import psstune
from psstune.analysis import screening
from psstune.design.goal import weak_region
from psstune.design.setup import set_up
from psstune.linear.feedback import loop, reduction
from psstune.linear.spectra.eigen import dense_eigensystem
from psstune.linear.spectra.modal_form import modal_form
from psstune.simulator.small_signal.plant_cache import linearize_cached
from psstune.simulator.time_domain import traces
from psstune.study.schema import Goal
from support import (
    GOAL,
    KUNDUR,
    PSS2B_161,
    SMALL,
    WECC,
    eigenvalues,
    stabilizer,
    study,
    warns,
    wecc_dyr,
)

RETUNED = stabilizer(161, keys='model = "existing"') + '[goal]\ndamping_ratio = 0.15\nmodes = "own"\n'


@pytest.fixture
def as_large(monkeypatch):
    monkeypatch.setattr(loop, "SPARSE_PAYS", 0)


def own_mode(scenario):
    return min(mode.damping_ratio for mode in scenario.modes if mode.generators[:1] == ["161"])


@pytest.mark.parametrize("is_large", [False, True])
def test_a_pss2bs_repeated_poles_do_not_spoil_the_search(is_large, request):
    path = study(RETUNED + "gain_margin_db = 6\n[optimizer]\nstop_at_goal = true", WECC, wecc_dyr(PSS2B_161))
    if is_large:
        request.getfixturevalue("as_large")
    result = psstune.tune(path, workers=1)
    assert own_mode(result.before[0]) == pytest.approx(0.066, abs=1e-3)
    assert result.goal_met
    assert own_mode(result.scenarios[0]) >= 0.15


def test_a_large_loops_gain_margins_are_the_dense_ones(request):
    source = psstune.load_study(WECC, dyr=wecc_dyr(PSS2B_161))
    dense = psstune.margins(source, workers=1).stabilizers
    request.getfixturevalue("as_large")
    for ours, theirs in zip(psstune.margins(source, workers=1).stabilizers, dense, strict=True):
        assert min(ours.gain_margin_db, 40) == pytest.approx(min(theirs.gain_margin_db, 40), abs=0.2)


def test_no_search_runs_on_a_model_that_failed_its_check(as_large, monkeypatch):
    monkeypatch.setattr(reduction, "_ALLOWED", 0)
    with pytest.raises(psstune.PsstuneError, match="No small model"):
        psstune.problem(study(RETUNED, WECC, wecc_dyr(PSS2B_161)))


def test_below_lists_the_weak_modes_and_says_so():
    every, weak = (psstune.modes("new-england", below=below, workers=1) for below in (None, 0.03))
    assert list(eigenvalues(weak)) == [
        m.eigenvalue for m in every.scenarios[0].modes if m.damping_ratio < 0.03
    ]
    assert weak.to_dict()["scenarios"][0]["listed_below"] == 0.03
    assert "listed_below" not in every.to_dict()["scenarios"][0]


def test_a_restarted_system_screens_as_a_new_one_does():
    files = WECC, WECC.with_name("wecc_full.dyr")
    branches = ["13-28", "116-118", "121-122"]
    cases = (
        f"CONTINGENCY '{each}'\nOPEN LINE FROM BUS {each.replace('-', ' TO BUS ')}\nEND\n"
        for each in branches
    )
    Path("few.con").write_text("".join(cases))
    loads = 'reactive_limits = false\n[loads]\np = "current"\n'
    found = {
        each.name: each
        for each in psstune.screen(study(loads, *files), contingencies="few.con", workers=1).outages
    }
    for branch in branches:
        (rebuilt,) = psstune.modes(
            study(f'{loads}[[scenario]]\nname = "out"\noutages = ["{branch}"]', *files)
        ).scenarios
        assert found[branch].damping_ratio == pytest.approx(rebuilt.modes[0].damping_ratio, abs=1e-8)
        assert found[branch].real_part == pytest.approx(max(mode.real for mode in rebuilt.modes), abs=1e-8)
        assert found[branch].stable == rebuilt.stable


def test_worst_solves_the_true_worst_and_marks_the_rest():
    source = psstune.load_study(KUNDUR[0], dyr=KUNDUR[1])
    every, few = (psstune.screen(source, worst=worst, workers=1) for worst in (None, 4))
    assert few.outages[0] == every.outages[0]
    assert (few.counts["solved"], few.counts["estimated"]) == (4, every.counts["solved"] - 4)
    true = {each.name: each.damping_ratio for each in every.outages}
    estimated = [each for each in few.outages if each.status == "estimated"]
    assert np.abs([each.damping_ratio - true[each.name] for each in estimated]).max() < 0.02
    assert {each.stable for each in estimated} == {None}


def test_the_verdict_says_how_many_outages_were_only_estimated(monkeypatch):
    monkeypatch.setattr(screening, "LISTED_IN_FULL", 0)
    monkeypatch.setattr(screening, "_SOLVED_ON_LARGE_GRIDS", 2)
    # The gain is too low to damp the modes well. With no weak mode to follow, every outage would be solved.
    faint = stabilizer(2, keys="K = [0.01, 0.1]\nT1 = 0.5\nT2 = 0.05") + GOAL
    result = psstune.tune(study(faint + "[contingencies]\nn_minus_1 = true"), max_evaluations=60, workers=1)
    assert warns(result, "4 of the 9 outages were only estimated")


@pytest.mark.parametrize(
    ("keys", "units", "buses"),
    [("", "23", "237"), ("trace_generators = [1]\ntrace_buses = [5]", "123", "1235")],
)
def test_traces_are_those_of_the_chosen_and_the_tuned_units(keys, units, buses, monkeypatch):
    monkeypatch.setattr(traces, "_LARGE", 0)
    event = (
        '[[disturbance]]\nname = "a"\nduration_s = 0.3\nevents = '
        f"[{{ at = 0.1, fault = 7, cycles = 2 }}]\n{keys}"
    )
    psstune.simulate(study(SMALL + event), out="out", workers=1)
    columns = pd.read_csv("out/a.csv").columns
    assert {name[-1] for name in columns if name.startswith("speed_pu")} == set(units)
    assert {name[-1] for name in columns if name.startswith("voltage_pu")} == set(buses)


def test_a_poles_residues_do_not_depend_on_its_last_digits():
    system = linearize_cached(set_up(psstune.load_study(KUNDUR[0], dyr=KUNDUR[1])).case).system
    found = dense_eigensystem(system.dense()[0], lambda values: values.imag > 3)
    # In a cluster of modes, a sparse solve is this far off.
    found = replace(found, pairs=[replace(each, values=each.values + 2e-8) for each in found.pairs])
    ours, dense = loop._port_form(system, found), modal_form(*system.dense())
    assert len(ours.poles) == 3
    for number, pole in enumerate(ours.poles):
        same = np.abs(dense.poles - pole).argmin()
        assert np.outer(ours.outputs[:, number], ours.inputs[number]) == pytest.approx(
            np.outer(dense.outputs[:, same], dense.inputs[same]), rel=1e-5, abs=1e-9
        )


@pytest.mark.parametrize("rad_s", [0.5, 8, 40], ids=["below the band", "in it", "above it"])
def test_a_pole_that_the_fit_invents_breaks_neither_the_target_nor_the_guard(rad_s):
    region = weak_region(Goal(damping_ratio=0.1, guard_damping_ratio=0.1))
    invented = loop.Loop(rad_s * np.array([[-0.02, 1], [-1, -0.02]]), np.ones((2, 1)), np.ones((1, 2)))
    poles = np.linalg.eigvals(reduction._without_invented_poles(invented, region).a)
    assert all(0.1 < ratio < 0.11 for ratio in -poles.real / np.abs(poles))
