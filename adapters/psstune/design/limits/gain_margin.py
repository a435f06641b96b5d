"""How far each stabilizer's gain can rise, with the others in service, before a scenario is unstable."""

import math

import numpy as np

from psstune.base.arrays import Floats, Indices
from psstune.design.limits.base import MODEST_EASING, Limit, Readings
from psstune.design.sites import Site
from psstune.design.trial import Trial
from psstune.linear.feedback.margins import Crossings, margin_derivatives
from psstune.linear.spectra.eigen import is_stable

_DB = 20 / math.log(10)  # for a factor of e


class GainMargin(Limit):
    KEY, TITLE = "gain_margin_db", "Gain margin (dB)"
    DEMAND = "gain margin ≥ {:g} dB"
    FORM, IS_FLOOR = ".1f", True
    NEEDS_EIGENVECTORS = True

    def read(self, trial: Trial) -> Readings:
        found = [_crossings(trial, number) for number in range(len(trial.scenarios))]
        margins = np.concatenate([each.margin_db for each in found])

        def slopes(rows: Indices) -> Floats:
            parts = [
                margin_derivatives(trial.mapping.controller, trial.values, closed.form, each)
                if closed.form and each.omega.all()
                else np.zeros((len(each.omega), len(trial.values)))
                for closed, each in zip(trial.closed, found, strict=True)
            ]
            return np.vstack(parts)[rows] / _DB

        return Readings(
            (margins - (self.goal.gain_margin_db or 0)) / _DB,
            margins,
            np.concatenate([each.stabilizer for each in found]),
            np.repeat(np.arange(len(found)), [len(each.omega) for each in found]),
            slopes,
            1j * np.concatenate([each.omega for each in found]),
        )

    def seen(self, anchor: complex) -> str:
        return (
            f"a mode at {anchor.imag / math.tau:.2f} Hz then grows" if anchor else "it is unstable as it is"
        )

    def eased_setting(self, site: Site | None) -> float:
        return round((self.goal.gain_margin_db or 0) - MODEST_EASING * _DB, 1)


def _crossings(trial: Trial, scenario: int) -> Crossings:
    """In an unstable scenario every stabilizer has one crossing, at 0 dB and at no frequency."""
    closed = trial.closed[scenario]
    if is_stable(closed.form.poles if closed.form else closed.eigenvalues) or trial.modes.stable(scenario):
        return closed.crossings
    sites = np.flatnonzero([not site.is_left_out for site in trial.mapping.sites])
    return Crossings(sites, np.zeros(len(sites)), np.full(len(sites), np.inf))
