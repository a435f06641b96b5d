"""Transfer functions at one complex frequency, to set a model beside its block diagram."""

from types import SimpleNamespace

import numpy as np

import small_grid as grid
from psstune.simulator.engine.operating_point import at_rest
from psstune.simulator.engine.system import quiet
from psstune.simulator.small_signal.linearize import full_jacobian
from psstune.simulator.small_signal.other_plants import linearize

S = 0.3 + 5j


def lag(time):
    return 1 / (1 + S * time)


def lead_lag(lead, lag):
    return (1 + S * lead) / (1 + S * lag)


def responses(text):
    """Generator 2's speed and its electrical power, for a unit signal into its exciter."""
    system = linearize(grid.load(None, text)).between(["2"], [("speed", "2"), ("power", "2")])
    speed, minus_power = system.response(np.array([S])).ravel()
    return speed, -minus_power


class Swing:
    """How generator 2 and its bus swing, for a unit signal into the exciter of generator `at`."""

    def __init__(self, text, at="2", raw=None):
        with quiet():
            point = at_rest(grid.load(raw, text))
            jacobian = full_jacobian(point.system).toarray()
        dae, units = point.system.dae, {unit.label: unit for unit in point.generators}
        exciter, position = point.device("Exciter", units[at].exciter)
        signal = np.eye(len(jacobian))[dae.n + exciter.vi.a[position]]
        swings = np.linalg.solve(S * np.diag(np.pad(dae.Tf, (0, dae.m))) - jacobian, signal)
        machine, position = point.machine(units["2"])
        self.start = SimpleNamespace()
        for name, variable in machine.cache.all_vars.items():
            if len(variable.a):
                address = variable.a[position] + dae.n * (variable.v_code == "y")
                setattr(self, name, swings[address])
                setattr(self.start, name, dae.xy[address])
