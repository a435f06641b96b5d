"""Keeps what an earlier problem of the run has won: a least margin on the targets for each mode."""

import math
from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Floats, Indices, Mask
from psstune.design.goal import term_changes
from psstune.design.limits.base import NONE, Limit, Readings
from psstune.design.trial import Trial
from psstune.linear.spectra.eigen import damping_ratios

_USUAL_SHIFT = 0.1  # 1/s; the reading of a mode that can move less is magnified, so that a step heeds it
_USUAL_HARM = 0.02  # of the target; a tighter max_harm is magnified too, or a step would keep far from it


@dataclass(frozen=True)
class Floors(Limit):
    KEY, TITLE = "damping_ratio", "Damping ratio"

    level: float = -math.inf  # for the modes that have no floor of their own

    def chosen(self, trial: Trial) -> Mask:
        return trial.modes.targeted(self.goal)

    def read(self, trial: Trial) -> Readings:
        modes = trial.modes
        floors = np.where(np.isnan(modes.floors), self.level, modes.floors)
        targets, which = np.nonzero(np.isfinite(floors) & self.chosen(trial))
        values, shifts = modes.values[which], modes.held_shift[which]
        scales = np.where(shifts < _USUAL_SHIFT, _USUAL_SHIFT / (shifts + 1e-5), 1)
        if self.goal.modes == "own":
            tightness = _USUAL_HARM * (self.goal.damping_ratio or 0.1) / max(self.goal.max_harm, 5e-5)
            scales = np.where(np.isnan(shifts), scales, np.maximum(scales, tightness))

        def slopes(rows: Indices) -> Floats:
            changes = term_changes(self.goal, values[rows], trial.eigenvalue_slopes(which[rows]))
            return np.asarray(scales[rows, None] * changes[targets[rows], np.arange(len(rows))])

        room = scales * (modes.margins - floors)[targets, which]
        anchors = np.where(targets, values.conj(), values)  # which keeps a mode's two targets apart
        sites = np.full(len(which), NONE)
        return Readings(room, damping_ratios(values), sites, modes.scenario[which], slopes, anchors, scales)
