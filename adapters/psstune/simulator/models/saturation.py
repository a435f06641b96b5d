"""Saturation curves, from a record's two points."""

import math

from psstune.simulator.models.declaration import Reading

FALLS = "has a saturation curve that falls, so it runs without saturation"


def fit_quadratic(record: Reading, *points: tuple[float, float]) -> None:
    """Set SAT_A and SAT_B so that  E·SE(E) = B·(E − A)²  goes through both points (E, SE)."""
    (low, at_low), (high, at_high) = sorted(points)
    knee = gain = 0.0
    if low > 0 and max(at_low, at_high) > 0:
        if low == high or low * at_low >= high * at_high:
            record.remarks.append(FALLS)
        else:
            ratio = math.sqrt(max(low * at_low, 0) / (high * at_high))
            knee = (low - ratio * high) / (1 - ratio)
            gain = high * at_high / (high - knee) ** 2
    record.values |= {"SAT_A": knee, "SAT_B": gain}


def excess(voltage: str) -> str:
    """E·SE(E)"""
    return f"Piecewise((SAT_B * ({voltage} - SAT_A)**2, {voltage} > SAT_A), (0, True))"
