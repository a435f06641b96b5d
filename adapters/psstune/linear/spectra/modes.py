"""Eigenvalues as modes: frequency, damping, and the devices that take part."""

import cmath
import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from psstune.base.arrays import Complexes, Floats
from psstune.base.output import Record
from psstune.linear.model.plant import Plant
from psstune.linear.spectra.eigen import Eigenpairs, damping_ratios, in_band
from psstune.linear.spectra.region import Region

AGREEMENT, FITTED_AGREEMENT = 1e-3, 3e-2  # 1/s, between a model's eigenvalues and the true ones
_MAIN_SHARE, _MAJORITY = 0.3, 0.5
_MOST_NAMED = 5
_MOST_KEPT, _OPPOSING = 12, 3


@dataclass(frozen=True)
class Mode:
    """A real eigenvalue or a conjugate pair."""

    real: float
    imag: float
    participation: dict[str, float] = field(default_factory=dict)  # largest first, which is 1
    shape: dict[str, complex] = field(default_factory=dict)  # speed swings; the largest is 1
    residues: dict[str, float] = field(default_factory=dict)  # from a generator's exciter to its own speed
    leader: str | None = None  # whose mode it is; by default, of the one that takes the largest part
    machine_share: float = 1.0  # of all participation; the rest is in inverter plants and other devices

    @property
    def eigenvalue(self) -> complex:
        return complex(self.real, self.imag)

    @property
    def frequency_hz(self) -> float:
        return self.imag / (2 * math.pi)

    @property
    def damping_ratio(self) -> float:
        return float(damping_ratios(np.array([self.eigenvalue]))[0])

    @property
    def generators(self) -> list[str]:
        """The leader, and those that take part most. They may be inverter plants or other devices."""
        main = [name for name, share in self.participation.items() if share >= _MAIN_SHARE]
        return list(dict.fromkeys([self.leader, *main] if self.leader else main))[:_MOST_NAMED]

    @property
    def is_of_machines(self) -> bool:
        """Else it is no mode for a stabilizer to go after."""
        return self.machine_share >= _MAJORITY

    def is_led_by(self, generators: Container[str]) -> bool:
        return next(iter(self.generators), None) in generators

    def record(self, with_shape: bool = False) -> Record:
        names = ("real", "imag", "frequency_hz", "damping_ratio", "generators")
        record = {name: getattr(self, name) for name in names}
        if with_shape:
            record["shape"] = [
                {"generator": unit, "size": abs(swing), "angle_deg": math.degrees(cmath.phase(swing))}
                for unit, swing in self.shape.items()
            ]
        return record


def modes_of(plant: Plant, blocks: Sequence[Eigenpairs]) -> list[Mode]:
    """Least damped first."""
    modes: list[Mode] = []
    owners = plant.owners
    # A rotor's angle takes part as its speed does, and the reference rotor has no angle of its own.
    weights = np.where(plant.is_angle, 0.0, 1.0)
    weights[plant.speed_state[plant.speed_state >= 0]] = 2.0
    for pairs in blocks:
        states, inputs = pairs.states, pairs.left @ plant.system.b[pairs.states]
        for value, right, left, into in zip(
            pairs.values.tolist(), pairs.right.T, pairs.left, inputs, strict=True
        ):
            factors = np.abs(left * right) * weights[states]
            shares = np.bincount(plant.owner[states], factors, len(owners))
            leader, machine_share = _leader(shares.astype(float), len(plant.generators))
            swing = np.zeros(plant.system.size + 1, complex)  # the last entry stands for an infinite bus
            swing[states] = right
            speeds = swing[plant.speed_state]
            residues = np.abs(speeds * into)
            ranked = np.union1d(_largest(shares), _largest(residues))  # a unit in either list has both
            ranked = np.union1d(ranked, [leader])
            participation, shape = _named(owners, shares, ranked), _named(owners, speeds, _both_sides(speeds))
            modes.append(
                Mode(
                    value.real,
                    value.imag,
                    _relative(participation),
                    _relative(shape),
                    _named(owners, residues, ranked[ranked < len(residues)]),
                    owners[leader] if participation else None,
                    machine_share,
                )
            )
    return least_damped_first(modes)


def least_damped_first(modes: Sequence[Mode]) -> list[Mode]:
    return sorted(modes, key=lambda mode: (mode.damping_ratio, -mode.real))


def _leader(shares: Floats, machines: int) -> tuple[int, float]:
    """The place of a mode's owner, and the share of the machines, which come first.

    The owner is on the side that has the majority. So a swing of many machines stays theirs, though one
    large inverter plant may take a larger part than any one of them.
    """
    machine_share = float(shares[:machines].sum() / shares.sum()) if shares.any() else 1.0
    if machine_share >= _MAJORITY:
        return int(shares[:machines].argmax()), machine_share
    return machines + int(shares[machines:].argmax()), machine_share


def _largest(values: Any) -> Any:
    return np.argsort(-np.abs(values), kind="stable")[:_MOST_KEPT]


def _both_sides(speeds: Complexes) -> Any:
    """In a large grid the largest swings are all on one side, so those that oppose them most come too."""
    largest = _largest(speeds)
    return np.union1d(largest, np.argsort((speeds * speeds[largest[:1]].conj()).real)[:_OPPOSING])


def _named(names: Sequence[str], values: Any, units: Any) -> dict[str, Any]:
    order = sorted(units, key=lambda unit: -abs(values[unit]))
    return {names[unit]: values[unit].item() for unit in order if abs(values[unit]) > 1e-14}


def _relative(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value / next(iter(values.values())) for name, value in values.items()}


def largest_mismatch(
    ours: Complexes, theirs: Complexes, band_hz: tuple[float, float], region: Region | None = None
) -> float:
    """How far an eigenvalue that matters, of either set, is from a partner of its own in the other.

    With a region, both sets are complete only there.
    """

    def one_way(first: Complexes, second: Complexes) -> float:
        weak = (damping_ratios(first) < 0.5) & (first.imag >= 0) & (np.abs(first) > 1e-3)
        matters = in_band(first, band_hz) | weak
        first = first[matters & region.holds(first - 1e-3) if region else matters]
        if len(first) > len(second):
            return math.inf
        distances = np.abs(first[:, None] - second[None, :])
        return float(distances[linear_sum_assignment(distances)].max(initial=0))

    return max(one_way(ours, theirs), one_way(theirs, ours))
