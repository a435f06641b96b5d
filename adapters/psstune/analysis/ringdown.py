"""Checks the longest-ringing mode's eigenvalue against a simulation."""

import math
from dataclasses import dataclass

import numpy as np

from psstune.base.output import Record
from psstune.linear.spectra.modes import Mode
from psstune.linear.spectra.ringdown import fit_poles
from psstune.simulator.grid.case import Case
from psstune.simulator.small_signal.spectrum import Listing, case_spectrum
from psstune.simulator.time_domain import simulation
from psstune.simulator.time_domain.recording import Selection

_RINGS = 0.4  # a mode with more damping is gone too soon to fit
_KICK_PU = 1e-6  # small enough to keep even a very high gain off its limit
_FREQUENCY_AGREEMENT, _DAMPING_AGREEMENT = 0.02, 0.01


@dataclass(frozen=True)
class Ringdown:
    """The mode that rings longest, as an eigenvalue and as fitted to a simulation."""

    scenario: str
    eigenvalue: Mode
    fitted: Mode | None

    @property
    def agrees(self) -> bool:
        return (
            self.fitted is not None
            and math.isclose(self.fitted.imag, self.eigenvalue.imag, rel_tol=_FREQUENCY_AGREEMENT)
            and abs(self.fitted.damping_ratio - self.eigenvalue.damping_ratio) <= _DAMPING_AGREEMENT
        )

    def record(self) -> Record:
        fitted = self.fitted and {
            "frequency_hz": self.fitted.frequency_hz,
            "damping_ratio": self.fitted.damping_ratio,
        }
        return {
            "scenario": self.scenario,
            "eigenvalue": self.eigenvalue.record(),
            "fitted": fitted,
            "agrees": self.agrees,
        }


def ring_down(case: Case, scenario: str, listing: Listing) -> Ringdown | None:
    """Nudge the rotors in the shape of the mode that rings longest, and fit what follows."""
    modes = [mode for mode in case_spectrum(listing, case).modes if mode.shape]
    if not modes:
        return None
    mode = max(
        [each for each in modes if each.damping_ratio < _RINGS] or modes[:1], key=lambda each: each.real
    )
    period_s = 1 / mode.frequency_hz
    step_s, duration_s = min(period_s / 80, 0.02), min(8 * period_s, 12 / max(abs(mode.real), 1e-9), 30)
    kick = {generator: _KICK_PU * swing.real for generator, swing in mode.shape.items()}
    run = simulation.run(simulation.Request(case, [], duration_s, step_s, False, Selection(()), kick), 1e-10)
    if run.ending != "completed":
        return Ringdown(scenario, mode, None)
    time_s = run.columns["time_s"][10::3]  # without the first few steps, which hold the fastest transients
    signals = np.array([run.columns[f"speed_pu:{generator}"][10::3] - 1 for generator in mode.shape])
    poles = fit_poles(signals, float(time_s[1] - time_s[0]))
    nearest = poles[np.abs(poles - mode.eigenvalue).argmin()] if len(poles) else None
    return Ringdown(
        scenario, mode, None if nearest is None else Mode(float(nearest.real), float(nearest.imag))
    )
