"""A step test on the made-up hydro unit, as a recorder would have written it."""

import csv
import functools
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import psstune
from one_unit import unit_study
from psstune.design.setup import set_up
from psstune.simulator.time_domain import simulation
from psstune.simulator.time_domain.events import schedule

STEP = {
    "name": "step",
    "duration_s": 4,
    "step_s": 0.02,
    "events": [{"at": 1, "vref_step": "1", "size": 0.03}],
}
COLUMNS = {"U": "terminal_pu:1", "P": "p_pu:1", "Q": "q_pu:1"}
GRID_PU, H, KA = 0.23, 2.9, 300  # of the unit that was tested
LATE_S = 2.337  # the recorder's clock, less the study's


def simulated(changes):
    setup = set_up(psstune.load_study(unit_study("hydro", disturbance=[STEP | changes])))
    (test,) = setup.study.disturbance
    switchings = schedule(setup.case, test)
    return simulation.run(
        simulation.Request(setup.case, switchings, test.duration_s, test.step_s), 1e-6
    ).columns


@functools.cache
def true_traces():
    return simulated({})


def sampled(noise=0.0, seed=0, memory=0.0):
    """Times, and columns in pu. `noise` is a share of each excursion, and `memory` its correlation."""
    traces, rng, columns = true_traces(), np.random.default_rng(seed), {}
    time_s = np.arange(0, 4 + LATE_S, 0.01)
    for heading, name in COLUMNS.items():
        values = np.interp(time_s - LATE_S, traces["time_s"], traces[name])
        errors = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=len(time_s)))
        columns[heading] = values + noise * np.abs(values - values[0]).max() * errors
    return time_s, columns


def write(time_s, columns, name="test.csv"):
    with Path(name).open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows([["time", *columns], *np.column_stack([time_s, *columns.values()])])


def tables(record=None, step=None, **unit):
    """The study. `unit` are the arguments of `unit_study`."""
    entry = {"name": "test", "file": "test.csv", "columns": COLUMNS, "window_s": [2, 6.3]} | (record or {})
    return unit_study("hydro", disturbance=[STEP | (step or {})], record=[entry], **unit)
