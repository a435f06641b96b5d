"""How far one stabilizer's gain or phase can move, with the others in service, before instability.

Let T be the closed loop's transfer from a stabilizer's summing point to its own output. Raising its gain
by the factor k puts an eigenvalue at jω exactly where T(jω) = 1 / (k − 1). The loop's gain,
T / (1 + T), has the size 1 where the real part of T is −1/2.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.linear.feedback.controller import Controller
from psstune.linear.feedback.reduction import balanced_fit
from psstune.linear.model.plant import Plant
from psstune.linear.model.sampling import OMEGA
from psstune.linear.spectra.eigen import ROUNDING, damping_ratios
from psstune.linear.spectra.modal_form import ModalForm, modal_form

_ZERO_FREQUENCY = 1e-4
_GRID = np.geomspace(1e-2, 1e4, 300)
_SMALLEST = 1e-5  # of T: a margin beyond 100 dB is none
_MODAL_FORM_PAYS = 300  # states; above this, each loop is fitted to samples of its response
_FIT_TOLERANCE, _SMALLEST_FITTED = 1e-6, 1e-3


@dataclass(frozen=True)
class Crossings:
    """The places where a stabilizer's T(jω) is real and positive."""

    stabilizer: Indices
    omega: Floats
    height: Floats  # T(jω)

    @property
    def margin_db(self) -> Floats:
        return 20 * np.log10(1 + 1 / self.height)

    @classmethod
    def joined(cls, of_each: Sequence["Crossings"]) -> "Crossings":
        """Join the crossings of single stabilizers, and number those in this order."""
        owners = np.repeat(np.arange(len(of_each)), [len(each.omega) for each in of_each])
        return cls(
            owners,
            *(np.concatenate([getattr(each, name) for each in of_each]) for name in ("omega", "height")),
        )


@dataclass(frozen=True)
class LoopMargins:
    """One stabilizer's margins in one stable scenario. Each is infinite if no such change is too much."""

    crossings: Crossings
    phase_deg: float
    delay_s: float

    @property
    def gain_db(self) -> float:
        return float(self.crossings.margin_db.min(initial=np.inf))

    @property
    def crossing_hz(self) -> float | None:
        """The frequency of the mode that grows when the gain is too high."""
        found = self.crossings
        return float(found.omega[found.height.argmax()]) / math.tau if len(found.omega) else None


def loop_margins(plant: Plant, generators: Sequence[str]) -> list[LoopMargins]:
    """Find the margins of these units' stabilizers, in a plant that has them in service."""
    system = plant.between(generators, [("stabilizer", name) for name in generators])
    if system.size <= _MODAL_FORM_PAYS:
        whole = modal_form(*system.restricted(system.coupled(through_ports=True)).dense())
        forms = [
            ModalForm(whole.poles, whole.inputs[:, [at]], whole.outputs[[at]])
            for at in range(len(generators))
        ]
        return [LoopMargins(find_crossings(form), *_phase_margins(form)) for form in forms]
    found = []
    for samples in np.diagonal(system.response(1j * OMEGA), axis1=1, axis2=2).T:
        fit = balanced_fit(OMEGA, samples[:, None, None], _FIT_TOLERANCE)
        form = modal_form(fit.a, fit.b, fit.c)
        crossings = find_crossings(form)
        # Below the samples a fit says nothing, so the slowest of them stands for a steady state.
        heights = np.where(crossings.omega < OMEGA[0], samples[0].real, crossings.height)
        kept = heights > _SMALLEST_FITTED
        crossings = Crossings(crossings.stabilizer[kept], crossings.omega[kept], heights[kept])
        found.append(LoopMargins(crossings, *_phase_margins(form)))
    return found


def _phase_margins(closed: ModalForm) -> tuple[float, float]:
    """Give the least turn of the phase, in degrees, and the least delay that make a single loop unstable."""
    residues, grid = closed.outputs[0] * closed.inputs[:, 0], _grid(closed)[1:]

    def beyond_unit_gain(omega: Floats) -> Floats:
        return np.asarray((_kernel(closed, np.atleast_1d(omega)) @ residues).real + 0.5)

    steps = np.flatnonzero(np.diff(np.signbit(beyond_unit_gain(grid))))
    omega = np.array([brentq(lambda each: beyond_unit_gain(each)[0], *grid[at : at + 2]) for at in steps])
    transfer = _kernel(closed, omega) @ residues
    leads = np.angle(transfer / (1 + transfer)) % math.tau
    turn = np.minimum(leads, math.tau - leads).min(initial=np.inf)
    return math.degrees(turn), float((leads / omega).min(initial=np.inf))


def _grid(closed: ModalForm) -> Floats:
    # A lightly damped pole turns the phase within a few σ of its frequency.
    sharp = closed.poles[(closed.poles.imag > 0) & (damping_ratios(closed.poles) < 0.1)]
    around = sharp.imag[:, None] + np.abs(sharp.real)[:, None] * np.array([-3, -1.2, -0.4, 0.4, 1.2, 3])
    return np.unique(np.concatenate([[_ZERO_FREQUENCY], _GRID, around[around > _ZERO_FREQUENCY]]))


def find_crossings(closed: ModalForm) -> Crossings:
    """`closed` comes from `Controller.closed_modal_form`, and must be stable."""
    count = closed.inputs.shape[1]
    residues, grid = closed.outputs[:count].T * closed.inputs, _grid(closed)
    transfer = _kernel(closed, grid) @ residues

    turns = np.signbit(transfer.imag[:-1]) != np.signbit(transfer.imag[1:])
    step, owner = np.nonzero(turns & (np.maximum(transfer.real[:-1], transfer.real[1:]) > _SMALLEST))
    low, high = grid[step], grid[step + 1]
    at_low, at_high = transfer[step, owner].imag, transfer[step + 1, owner].imag
    for _ in range(5):  # false position, which keeps the bracket
        omega = low + (high - low) * at_low / (at_low - at_high + 1e-300)
        value = np.sum(_kernel(closed, omega) * residues[:, owner].T, axis=1)
        same_side = np.signbit(value.imag) == np.signbit(at_low)
        low, at_low = np.where(same_side, omega, low), np.where(same_side, value.imag, at_low)
        high, at_high = np.where(same_side, high, omega), np.where(same_side, at_high, value.imag)

    # A real eigenvalue crosses at ω = 0, where T is real anyway.
    owner = np.concatenate([owner, np.arange(count)])
    omega = np.concatenate([omega, np.full(count, _ZERO_FREQUENCY)])
    height = np.concatenate([value.real, transfer[0].real])
    found = height > _SMALLEST
    return Crossings(owner[found], omega[found], height[found])


def margin_derivatives(
    controller: Controller, values: Floats, closed: ModalForm, crossings: Crossings
) -> Floats:
    """The derivative of each crossing's margin in dB by every value."""
    count, own, rows = len(controller.chains), crossings.stabilizer, np.arange(len(crossings.omega))
    kernel = _kernel(closed, crossings.omega)
    from_own_input = (kernel * closed.inputs[:, own].T) @ closed.outputs.T
    to_own_output = (kernel * closed.outputs[own]) @ closed.inputs
    to_own_output[rows, own] += 1
    change = controller.sensitivity(values, 1j * crossings.omega, to_own_output, from_own_input[:, count:])
    # The crossing slides along ω, so that T stays real.
    along = -1j * np.sum(kernel**2 * closed.outputs[own] * closed.inputs[:, own].T, axis=1)
    slide = np.where(crossings.omega > _ZERO_FREQUENCY, along.real / (along.imag + 1e-300), 0)
    slope = -20 / np.log(10) / (crossings.height * (1 + crossings.height))
    derivatives: Floats = slope[:, None] * (change.real - slide[:, None] * change.imag)
    return derivatives


def _kernel(closed: ModalForm, omega: Floats) -> Complexes:
    """1 / (jω − λ), without the poles at zero, which the washouts hide from the stabilizers."""
    return np.where(np.abs(closed.poles) > ROUNDING, 1 / (1j * omega[:, None] - closed.poles), 0)
