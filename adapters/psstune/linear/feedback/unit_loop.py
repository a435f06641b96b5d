"""What one unit's stabilizer sees of a grid of any size, from a few dozen sparse solves.

The grid is sampled from each unit's exciter and shaft, and a small model is fitted to one unit's samples. A
mode's residue from shaft to speed is the rotor's participation in it, which tells the unit's own modes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Complexes, Floats, Indices, Mask
from psstune.linear.feedback.controller import Controller
from psstune.linear.feedback.loop import Loop
from psstune.linear.feedback.reduction import balanced_fit
from psstune.linear.model.descriptor import Resolvent
from psstune.linear.model.plant import Plant, Signal
from psstune.linear.model.sampling import OMEGA, Samples, shafts
from psstune.linear.spectra.eigen import Eigenpairs, damping_ratios, in_band
from psstune.linear.spectra.modal_form import modal_form
from psstune.linear.spectra.modes import modes_of

_TOLERANCE = 1e-5
_EXACT_UP_TO = 150  # states; a fit may merge well-damped modes that lie close together
_SEEN = 1e-3  # the height of a pole in a step response, as a share of the peak of the frequency response
_SWINGS = 0.5  # a damping ratio; a mode with more hardly rings
_LEAST_PART, _LARGE_PART = 0.03, 0.15  # of a rotor's speed in a mode; a lone machine's is 0.5
_TIE = 0.95  # of the leader's participation, as identical units have
_MOVED = 0.05  # the share of its size by which a mode moves, for a factor of e in the gain


def highest_own_modes_hz(plant: Plant, generators: Sequence[str], band_hz: tuple[float, float]) -> Floats:
    """Of the swings that each unit leads; or if it leads none, of the one that it takes most part in."""
    in_reach = (OMEGA > 0.5) & (OMEGA < 50)
    speeds = Samples.of(plant, generators).to([("speed", name) for name in generators])
    omega, samples, found = OMEGA[in_reach], speeds[in_reach, :, len(generators) :], np.zeros(len(generators))
    for number, name in enumerate(generators):
        if name not in plant.generators:
            continue
        fit = balanced_fit(omega, samples[:, [[number]], [[number]]], _TOLERANCE)
        form = modal_form(fit.a, fit.b, fit.c)
        swings = in_band(form.poles, band_hz) & (np.abs(damping_ratios(form.poles)) < _SWINGS)
        parts = np.abs(form.inputs[:, 0] * form.outputs[0]) * swings
        likely = sorted(form.poles[parts > _LEAST_PART], key=lambda pole: -pole.imag)
        start = shafts(plant, [name]).toarray().ravel()
        main = form.poles[parts.argmax()] if parts.any() else 0j
        found[number] = next((pole for pole in likely if _leads(plant, name, pole, start)), main).imag
    return found / math.tau


def _leads(plant: Plant, generator: str, pole: complex, start: Floats) -> bool:
    """By inverse iteration from the unit's speed."""
    solve, size = Resolvent(plant.system).at(pole + 1e-6), plant.system.size
    right = left = start.astype(complex)
    for _ in range(3):
        right, left = solve(right)[:size], solve(left, transposed=True)[:size]
    pairs = Eigenpairs(np.arange(size), np.array([pole]), right[:, None], left[None] / (left @ right))
    (mode,) = modes_of(plant, [pairs])
    return mode.is_led_by([generator]) or mode.participation.get(generator, 0) > _TIE


def _is_own(parts: Floats) -> Mask:
    return np.asarray(parts >= min(parts.max(initial=0), 0.5) / 2)


@dataclass(frozen=True)
class Damping:
    """The least damping ratios at one gain. NaN where there is no such mode."""

    own: float  # of the modes that the unit's rotor takes part in
    exciter: float  # of the others that more gain takes damping from
    least: float  # of all that the unit swings in, or that its gain moves


@dataclass(frozen=True)
class UnitLoop:
    """From the exciters of units with one gain, to their stabilizers' outputs; and last, shaft to speed."""

    loop: Loop

    @classmethod
    def fitted(cls, samples: Complexes) -> "UnitLoop":
        # A change of units, which gives the two cross terms one size, so that the fit heeds both.
        forth, back = np.abs(samples[:, -1, 0]).mean(), np.abs(samples[:, 0, -1]).mean()
        scale = np.append(
            np.full(samples.shape[1] - 1, math.sqrt(back / forth) if forth and back else 0.0), 1
        )
        scaled = np.divide(
            samples * scale, scale[:, None], out=np.zeros_like(samples), where=scale[:, None] > 0
        )
        return cls(balanced_fit(OMEGA, scaled, _TOLERANCE))

    def _closed(self, factor: float) -> Floats:
        return self.loop.a + factor * self.loop.b[:, :-1] @ self.loop.c[:-1]

    def _modes(self, factor: float, lowest_hz: float) -> tuple[Complexes, Floats, Complexes]:
        """With the rotor's part in each, and its move for a factor of e in the gain, as a share of itself."""
        form = modal_form(self._closed(factor), self.loop.b, self.loop.c)
        kept = in_band(form.poles, (lowest_hz, math.inf))
        poles, residues = form.poles[kept], (form.inputs * form.outputs.T)[kept]
        # Well-damped poles that lie close together have large residues, which cancel. So those count less.
        parts = np.abs(residues[:, -1]) * poles.imag / np.abs(poles)
        return poles, parts, factor * residues[:, :-1].sum(axis=1) / poles

    def eigenvalues(self, factor: float) -> Complexes:
        """With the gain times this factor."""
        return np.linalg.eigvals(self._closed(factor)).astype(complex)

    def own_modes_hz(self, lowest_hz: float) -> Floats:
        """Without its stabilizer."""
        poles, parts, _ = self._modes(0, lowest_hz)
        return np.asarray(poles[_is_own(parts)].imag / math.tau)

    def damping(self, factor: float, lowest_hz: float) -> Damping:
        poles, parts, moves = self._modes(factor, lowest_hz)
        is_own = _is_own(parts)
        is_moved, is_falling = np.abs(moves) > _MOVED, moves.imag < 0
        ratios = damping_ratios(poles)
        takes_part = is_own | (parts > _LEAST_PART)
        kinds = (takes_part, is_moved & is_falling & ~is_own, is_own | is_moved | (parts > _LARGE_PART))
        return Damping(*(float(ratios[kind].min()) if kind.any() else math.nan for kind in kinds))


@dataclass(frozen=True)
class PortSamples:
    """One scenario's frequency response: from exciters and then shafts, to signals and then speeds."""

    response: Complexes

    @classmethod
    def of(cls, plant: Plant, generators: Sequence[str], signals: Sequence[Signal]) -> "PortSamples":
        outputs = [*signals, *(("speed", name) for name in generators)]
        return cls(Samples.of(plant, generators).to(outputs))

    @classmethod
    def in_unison(cls, plant: Plant, generators: Sequence[str], signals: Sequence[Signal]) -> "PortSamples":
        """Sample like units that all get the same input, as the first one sees them."""
        response = Samples.of(plant, generators).to([*signals, ("speed", generators[0])])
        return cls(response.reshape(*response.shape[:2], 2, -1).sum(axis=3))

    def open_loop(self) -> Loop:
        """Fit a single unit's loop, from its exciter to its signals."""
        return balanced_fit(OMEGA, self.response[:, :-1, :1], _TOLERANCE / 10)

    def unit_loop(
        self, controller: Controller, values: Floats, units: Indices, gains: Indices
    ) -> UnitLoop | None:
        """Through these `gains` of these units, with all others in service. None if there is no such loop."""
        count, signals = len(controller.chains), len(controller.signal_owner)
        each_signal = [np.tile(row, (len(OMEGA), 1)) for row in np.eye(signals, dtype=complex)]
        rest = np.where(np.isin(np.arange(len(values)), gains), 0, values)
        every, others = (
            np.stack([controller.response(given, 1j * OMEGA, each) for each in each_signal], axis=2)
            for given in (values, rest)
        )
        opened, fed_back = (
            self.response[:, :, [*units, count + units[0]]],
            self.response[:, :, :count] @ others,
        )
        sensed = np.linalg.solve(np.eye(signals) - fed_back[:, :signals], opened[:, :signals])
        speed = (opened + fed_back @ sensed)[:, [signals + units[0]]]
        samples = np.concatenate([(every - others)[:, units] @ sensed, speed], axis=1)
        return UnitLoop.fitted(samples) if samples[:, -1, 0].any() and samples[:, 0, -1].any() else None


@dataclass(frozen=True)
class UnitSamples:
    """One unit's response at OMEGA, from its exciter and its shaft, with its stabilizer in service."""

    response: Complexes  # to each of SIGNALS
    exact: UnitLoop | None  # of a small plant

    SIGNALS = ("stabilizer", "speed", "power", "voltage")

    @classmethod
    def of(cls, plant: Plant, generators: Sequence[str]) -> dict[str, "UnitSamples"]:
        samples, count = Samples.of(plant, generators), len(generators)
        return {
            name: cls(
                samples.to([(kind, name) for kind in cls.SIGNALS])[:, :, [at, count + at]],
                _exact_loop(plant, name),
            )
            for at, name in enumerate(generators)
            if name in plant.generators
        }

    def _with_gain_times(self, factor: float) -> Complexes:
        """The stabilizer's own row stays that of its present gain."""
        more, fed = factor - 1, self.response[:, :1]
        return np.asarray(self.response + self.response[:, :, :1] * more * fed / (1 - more * fed[:, :, :1]))

    def loop(self) -> UnitLoop:
        return self.exact or UnitLoop.fitted(self._with_gain_times(0)[:, :2])

    def step_response(self, factor: float, time_s: Floats) -> tuple[Floats, Complexes]:
        """Give each signal after a unit step, with the gain times this factor, and their poles."""
        samples = self._with_gain_times(factor)[:, :, :1] * np.array([factor, 1, 1, 1])[:, None]
        sizes = np.abs(samples).max(axis=0) + 1e-300
        fit = balanced_fit(OMEGA, samples / sizes, _TOLERANCE)
        form = modal_form(fit.a, fit.b, fit.c)
        heights = form.outputs * form.inputs.T / form.poles
        # A fit has a few poles that only absorb its error, and those may lie anywhere.
        is_seen = np.abs(heights).max(axis=0, initial=0) > _SEEN
        kept = (form.poles.real < 0) | (is_seen & (form.poles.real < np.abs(form.poles.imag) + 1))
        waves = np.expm1(form.poles[kept, None] * time_s)
        return (sizes * heights[:, kept] @ waves).real, form.poles[kept & is_seen]


def _exact_loop(plant: Plant, generator: str) -> UnitLoop | None:
    if plant.system.size > _EXACT_UP_TO:
        return None
    a, b, c = plant.between([generator], [("stabilizer", generator), ("speed", generator)]).dense()
    return UnitLoop(Loop(a - b @ c[:1], np.hstack([b, shafts(plant, [generator]).toarray()]), c))


def least_damping(loops: Sequence[UnitLoop], factors: Floats, lowest_hz: float) -> Floats:
    """Over the scenarios. The rows are the three figures of `Damping`, with a column for each factor."""
    found = [[list(vars(loop.damping(factor, lowest_hz)).values()) for factor in factors] for loop in loops]
    return np.asarray(np.fmin.reduce(found, axis=0).T)
