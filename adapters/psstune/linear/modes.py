"""Eigenvalues as modes: frequency, damping, and the generators that take part."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from psstune.base.arrays import Complexes, Floats, Mask
from psstune.base.output import Record
from psstune.linear.plant import Plant, coupled_blocks

# An eigenvalue that is zero in theory, such as the common speed's without governors, comes out below this.
ROUNDING = 1e-6
_MAIN_SHARE = 0.3
_MOST_NAMED = 5
_MOST_KEPT = 12


@dataclass(frozen=True)
class Mode:
    """A real eigenvalue or a conjugate pair."""

    real: float
    imag: float
    participation: dict[str, float] = field(default_factory=dict)  # largest first, which is 1
    shape: dict[str, complex] = field(default_factory=dict)  # speed swings; the largest is 1
    residues: dict[str, float] = field(default_factory=dict)  # from a generator's exciter to its own speed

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
        """Those that take part most."""
        return [name for name, share in self.participation.items() if share >= _MAIN_SHARE][:_MOST_NAMED]

    def record(self) -> Record:
        names = ("real", "imag", "frequency_hz", "damping_ratio", "generators")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class ModalForm:
    """A transfer matrix as  outputs · diag(1 / (s − poles)) · inputs."""

    poles: Complexes
    inputs: Complexes
    outputs: Complexes


def modal_form(a: Floats, b: Floats, c: Floats) -> ModalForm:
    poles, vectors = np.linalg.eig(a)
    return ModalForm(poles.astype(complex), _solve(vectors, b), (c @ vectors).astype(complex))


def _solve(vectors: Complexes | Floats, right_side: Floats) -> Complexes:
    try:
        solution = np.linalg.solve(vectors, right_side)
    except np.linalg.LinAlgError:  # equal lags in series, outside any loop, share one eigenvector
        solution = np.linalg.lstsq(vectors, right_side, rcond=None)[0]
    finite: Complexes = np.nan_to_num(solution.astype(complex), posinf=0, neginf=0)
    return finite


def damping_ratios(values: Complexes) -> Floats:
    """A zero eigenvalue gets 0."""
    size = np.abs(values)
    ratios: Floats = np.divide(-values.real, size, out=np.zeros(len(values)), where=size > ROUNDING)
    return ratios


def in_band(values: Complexes, band_hz: tuple[float, float]) -> Mask:
    low, high = (2 * math.pi * edge for edge in band_hz)
    return (values.imag >= max(low, ROUNDING)) & (values.imag <= high)


def is_stable(values: Complexes) -> bool:
    return bool(np.all(values.real <= ROUNDING))


def find_modes(plant: Plant, band_hz: tuple[float, float] | None) -> tuple[list[Mode], Complexes]:
    """The modes in the band, or all of them, least damped first; and every eigenvalue."""
    modes: list[Mode] = []
    spectrum = [np.empty(0, complex)]
    # A rotor's angle takes part as its speed does, and the reference rotor has no angle of its own.
    weights = np.where(plant.is_angle, 0.0, 1.0)
    weights[plant.speed_state[plant.speed_state >= 0]] = 2.0
    for block in coupled_blocks(plant.a):
        values, right = np.linalg.eig(plant.a[np.ix_(block, block)])
        spectrum.append(values := values.astype(complex))
        wanted = np.flatnonzero(in_band(values, band_hz) if band_hz else values.imag >= 0)
        if not len(wanted):
            continue
        left = _solve(right.T, np.eye(len(block))[:, wanted])
        factors = np.abs(left * right[:, wanted]) * weights[block, None]
        for column, index in enumerate(wanted):
            shares = np.bincount(plant.owner[block] + 1, factors[:, column], len(plant.generators) + 1)[1:]
            swing = np.zeros(len(plant.a) + 1, complex)  # the last entry stands for an infinite bus
            swing[block] = right[:, index]
            speeds = swing[plant.speed_state]
            residues = _largest(plant, np.abs(speeds * (left[:, column] @ plant.b[block])))
            participation, shape = _relative(_largest(plant, shares)), _relative(_largest(plant, speeds))
            modes.append(
                Mode(float(values[index].real), float(values[index].imag), participation, shape, residues)
            )
    return sorted(modes, key=lambda mode: (mode.damping_ratio, -mode.real)), np.concatenate(spectrum)


def _largest(plant: Plant, values: Any) -> dict[str, Any]:
    order = np.argsort(-np.abs(values), kind="stable")[:_MOST_KEPT]
    return {plant.generators[i]: values[i].item() for i in order if abs(values[i]) > 1e-14}


def _relative(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value / next(iter(values.values())) for name, value in values.items()}


def largest_mismatch(ours: Complexes, theirs: Complexes, band_hz: tuple[float, float]) -> float:
    """How far an eigenvalue that matters, of either set, is from a partner of its own in the other."""

    def one_way(first: Complexes, second: Complexes) -> float:
        weak = (damping_ratios(first) < 0.5) & (first.imag >= 0) & (np.abs(first) > 1e-3)
        first = first[in_band(first, band_hz) | weak]
        if len(first) > len(second):
            return math.inf
        distances = np.abs(first[:, None] - second[None, :])
        return float(distances[linear_sum_assignment(distances)].max(initial=0))

    return max(one_way(ours, theirs), one_way(theirs, ours))
