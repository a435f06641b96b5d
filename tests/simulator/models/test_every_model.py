"""Two checks that every dyr model must pass. A new model needs only its record in `dyr_samples`."""

import itertools

import numpy as np
import pytest
from scipy import signal

import small_grid as grid
from dyr_samples import SAMPLES, inverter, reeca1, reecb1, repca1
from psstune.simulator.models import DYR_MODELS
from psstune.simulator.small_signal.other_plants import linearize
from psstune.simulator.time_domain import simulation
from psstune.simulator.time_domain.events import schedule
from psstune.study.schema import Disturbance, Event
from support import distance

STEP, STEP_S, STEPS, TOLERANCE = 1e-7, 0.01, 130, 2e-4
FLAGS = {
    **{
        f"{model} {flags}": inverter(**{model: fields(*flags)}, REPCA1=repca1())
        for model, fields in (("REECB1", reecb1), ("REECA1", reeca1))
        for flags in ((0, 0, 0, 1), (0, 0, 1, 0), (1, 1, 0, 0), (1, 1, 1, 1), (1, 0, 1, 0))
    },
    **{
        f"REPCA1 {flags}": inverter(REECB1=reecb1(), REPCA1=repca1("0 0 '0'", *flags))
        for flags in itertools.product((0, 1), (0, 1), (0,))
    },
}
every_model = pytest.mark.parametrize("name", [*DYR_MODELS, *FLAGS])


def case_with(name, base=100):
    units = [grid.generator(1, mbase=200), grid.generator(2, p=0 if name == "CSVGN1" else 80, mbase=130)]
    return grid.load(grid.raw(base=base, generator_=units), (SAMPLES | FLAGS | {None: grid.DYR})[name])


def linear_step(case):
    """Generator 1's speed, by the trapezoidal rule, as in the time domain."""
    a, b, c = linearize(case).between(["1"], [("speed", "1")]).dense()
    a, b, *_ = signal.cont2discrete((a, b, c, np.zeros((1, 1))), STEP_S, "bilinear")
    states = itertools.accumulate(range(STEPS), lambda x, _: a @ x + STEP * b[:, 0], initial=0 * b[:, 0])
    return np.array(list(states)) @ c[0]


@every_model
def test_its_linear_model_agrees_with_a_small_step(name):
    case = case_with(name)
    step = Disturbance(name="step", events=[Event(at=0.0, vref_step="1", size=STEP)])
    run = simulation.run(simulation.Request(case, schedule(case, step), STEPS * STEP_S, STEP_S), 1e-14)
    expected, without = linear_step(case), linear_step(case_with(None))
    allowed = TOLERANCE * np.abs(expected).max()
    assert np.abs(run.columns["speed_pu:1"][-STEPS:] - 1 - expected[1:]).max() < allowed
    assert np.abs(expected - without).max() > 10 * allowed, "the step does not show this model"
    assert not [warning for warning in run.warnings if "beyond its limit" in warning]


@every_model
def test_two_system_bases_give_the_same_modes(name):
    first, second = (
        np.linalg.eigvals(linearize(case_with(name, base)).system.dense()[0]) for base in (100, 700)
    )
    assert len(first) == len(second)
    # Rounding splits a repeated pole, so those are left to the step.
    single = np.sort(np.abs(first[:, None] - first), axis=1)[:, 1] > 0.02
    assert distance(first[single], second) < 1e-4
