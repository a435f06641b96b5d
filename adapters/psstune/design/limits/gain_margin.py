"""How far each stabilizer's gain can rise, with the others in service, before a scenario is unstable."""

import math

import numpy as np

from psstune.base.arrays import Floats, Indices
from psstune.design.limits.base import Check, Limit, Readings
from psstune.design.sites import Site
from psstune.design.trial import Trial
from psstune.linear.feedback.margins import Crossings, find_crossings, margin_derivatives
from psstune.linear.spectra.eigen import is_stable

_DB = 20 / math.log(10)  # for a factor of e


class GainMargin(Limit):
    KEY, TITLE = "gain_margin_db", "Gain margin (dB)"
    DEMAND = "gain margin ≥ {:g} dB"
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

    def complaint(self, check: Check, site: Site | None, obstacle: str | None) -> str:
        if not check.figure:
            return f"There is no gain margin, as scenario '{check.scenario}' is unstable."
        return (
            f"The gain margin is below {check.limit:g} dB at generator {check.generator}: "
            f"it is {check.figure:.1f} dB in scenario '{check.scenario}'."
        )


def _crossings(trial: Trial, scenario: int) -> Crossings:
    """In an unstable scenario every stabilizer has one crossing, at 0 dB and at no frequency."""
    form = trial.closed[scenario].form
    assert form
    if is_stable(form.poles) or trial.modes.stable(scenario):
        return find_crossings(form)
    sites = np.flatnonzero([not site.is_left_out for site in trial.mapping.sites])
    return Crossings(sites, np.zeros(len(sites)), np.full(len(sites), np.inf))
