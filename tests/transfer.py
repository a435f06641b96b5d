"""Transfer functions at one complex frequency, to set a model beside its block diagram."""

import numpy as np

import small_grid as grid
from psstune.simulator.linearize import linearize

S = 0.3 + 5j


def lead_lag(lead, lag):
    return (1 + S * lead) / (1 + S * lag)


def responses(text):
    """Generator 2's speed and its electrical power, for a unit signal into its exciter."""
    plant = linearize(grid.load(None, text))
    states = np.linalg.solve(S * np.eye(len(plant.a)) - plant.a, plant.input("2"))
    return plant.signal("speed", "2") @ states, -plant.signal("power", "2") @ states
