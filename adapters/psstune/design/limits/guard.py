"""A search could gain by pushing a mode out of the band, so the eigenvalues there have their own limit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psstune.base.arrays import Floats, Indices
from psstune.design.check import Check
from psstune.design.goal import STEP_DAMPING, damping_changes
from psstune.design.limits.base import NONE, Limit, Readings
from psstune.design.sites import Site
from psstune.design.trial import Trial
from psstune.linear.spectra.eigen import ROUNDING, damping_ratios
from psstune.study.schema import LEAST_GUARD, Goal

_WORSENING = 0.05  # the share by which an eigenvalue that was already worse than the guard may slip


class Guard(Limit):
    KEY, TITLE = "guard_damping_ratio", "Damping ratio outside the band"
    IS_FLOOR = True

    @classmethod
    def applies(cls, goal: Goal, sites: Sequence[Site]) -> bool:
        return True

    def read(self, trial: Trial) -> Readings:
        modes = trial.modes
        # A real eigenvalue may come as near to zero as it likes, so it is read only once it grows.
        which = np.flatnonzero(~modes.in_band & (modes.oscillates | (modes.values.real > ROUNDING)))
        values, oscillates, exempt = modes.values[which], modes.oscillates[which], modes.exempt[which]
        as_found = np.where(exempt, modes.as_found[which], -1)
        ratios, found_ratios = damping_ratios(values), damping_ratios(as_found)
        level, level_setter = self._level(trial)
        least = np.where(exempt, found_ratios - _WORSENING * np.abs(found_ratios) - 1e-4, np.inf)
        is_at_level, least = least >= level, np.minimum(least, level)
        most_real = np.maximum(as_found.real, 0) * (1 + _WORSENING) + ROUNDING

        def slopes(rows: Indices) -> Floats:
            changes = trial.eigenvalue_slopes(which[rows])
            of_level = damping_changes(modes.values[level_setter], trial.eigenvalue_slopes(level_setter)).sum(
                axis=0
            )
            by_damping = damping_changes(values[rows], changes) - is_at_level[rows, None] * of_level
            return np.where(oscillates[rows, None], by_damping / STEP_DAMPING, -changes.real)

        room = np.where(oscillates, (ratios - least) / STEP_DAMPING, most_real - values.real)
        return Readings(room, ratios, np.full(len(which), NONE), modes.scenario[which], slopes, values)

    def _level(self, trial: Trial) -> tuple[float, Indices]:
        """The damping ratio that is asked for, and the mode in the band that sets it, if one does.

        A guard that the study does not state is the target. While that is out of reach, a search asks no more
        than the weakest mode in the band has, or a higher target would end in less damping.
        """
        guard, targeted = self.goal.guard_damping_ratio, np.flatnonzero(trial.modes.targeted(self.goal))
        ratios = damping_ratios(trial.modes.values[targeted])
        if self.goal.states_guard or trial.confirmed or ratios.min(initial=1) >= guard:
            return guard, targeted[:0]
        if ratios.min() <= LEAST_GUARD:
            return LEAST_GUARD, targeted[:0]
        return float(ratios.min()), targeted[[ratios.argmin()]]

    def checks(self, trial: Trial) -> list[Check]:
        least = self.goal.guard_damping_ratio
        return [
            replace(each, is_excused=each.passed and each.figure < least) for each in super().checks(trial)
        ]

    def seen(self, anchor: complex) -> str:
        return f"the eigenvalue is {anchor.real:+.3g} ± j{anchor.imag:.3g}"
