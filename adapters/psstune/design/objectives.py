"""What a problem makes best: the damping, or for a restrained design the gain or the change."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.design import goal as goals
from psstune.design.mapping import ParameterMap
from psstune.design.trial import Trial
from psstune.linear.feedback.peak_gains import PeakGains
from psstune.optimizers.scaling import RatioScale
from psstune.study.schema import Goal

ACTIVE_WITHIN = 1.0  # a term or a reading that is further than this from mattering is left out of a step
_EDGE_SLOPE = 20.0  # the margin that a mode is granted for being out of the band, for each share of the edge
_USUAL_GAIN = 10.0  # a new device with this peak gain counts about as much as doubling a value
_NO_COST = 6.5  # the term of a design that costs nothing; a search judges its progress by shares of that


@dataclass(frozen=True)
class Terms:
    """The smooth pieces of an objective, as `LocalModel` describes them. Slopes are by a vector's entries."""

    values: Floats
    slopes: Floats
    families: Indices
    anchors: Complexes
    weights: Floats | None
    gradient: Floats


@dataclass(frozen=True)
class Damping:
    """Minus the margin on the targets, or the sum of squares."""

    goal: Goal

    def value(self, trial: Trial, margin: float) -> float:
        counted = trial.modes.values[trial.modes.counted]
        return goals.squares(self.goal, counted) if self.goal.objective == "squares" else -margin

    def terms(self, trial: Trial) -> Terms:
        modes, goal, is_margin = trial.modes, goals.for_steps(self.goal), self.goal.objective != "squares"
        # A mode that crosses the band's edge would make the objective jump. So one just outside counts
        # too, with a bonus that grows with its distance: steps see it coming, and it stays clear of the edge.
        low, high = (math.tau * edge for edge in goal.band_hz)
        is_above = modes.values.imag > high
        edge_slopes = _EDGE_SLOPE * np.select([modes.in_band, is_above], [0, 1 / high], -1 / max(low, 1e-9))
        bonus = edge_slopes * (modes.values.imag - np.where(is_above, high, low))
        terms = goals.margin_terms(goal, modes.values) + bonus
        wanted = modes.counted | (~modes.in_band & modes.oscillates & ~modes.exempt)
        level = terms[:, wanted].min(initial=np.inf) if is_margin else 1.0
        is_near = wanted & (terms < level + ACTIVE_WITHIN * max(1, abs(level)))

        which = np.flatnonzero(is_near.any(axis=0))
        changes = trial.eigenvalue_slopes(which) @ trial.mapping.selection
        slopes = (
            goals.term_changes(goal, modes.values[which], changes) + edge_slopes[which, None] * changes.imag
        )
        targets, rows = np.nonzero(is_near[:, which])
        which, slopes = which[rows], slopes[targets, rows]
        values, weights, pull = terms[targets, which], goals.term_weights(goal)[targets], np.zeros(len(rows))
        inside = np.flatnonzero(modes.in_band[which])
        if not is_margin:
            pull[inside] = -2 * weights[inside] ** 2 * np.maximum(0, 1 - values[inside])
        elif len(inside):
            pull[inside[values[inside].argmin()]] = (
                -goals.term_weights(goal)[0] / goals.term_weights(self.goal)[0]
            )
        families = 2 * modes.scenario[which] + targets
        return Terms(
            values, slopes, families, modes.values[which], None if is_margin else weights, pull @ slopes
        )


class Preference(ABC):
    """What decides among the designs that keep the damping."""

    @abstractmethod
    def cost(self, trial: Trial) -> tuple[float, Floats]:
        """A figure of zero or more to minimize, and its slopes by the vector's entries."""

    def value(self, trial: Trial, margin: float) -> float:
        return -float(self.terms(trial).values[0])

    def terms(self, trial: Trial) -> Terms:
        """As a logarithm, the cost never outweighs a broken limit, however many devices it sums."""
        cost, slopes = self.cost(trial)
        term, gradient = np.array([_NO_COST - math.log1p(cost) / 2]), slopes / (2 + 2 * cost)
        return Terms(term, -gradient[None], np.zeros(1, np.intp), np.ones(1, complex), None, gradient)


@dataclass(frozen=True)
class Cost(Preference):
    """The sum of the peak gains, or of the changes from the present settings."""

    peak_gains: PeakGains
    counts_change: bool  # for an existing device; else its gain counts

    def by_site(self, mapping: ParameterMap, vector: Floats) -> tuple[Floats, Floats]:
        """Each site's cost, and its slopes by the vector's entries. A site that rests costs nothing."""
        peaks, slopes = self.peak_gains.smooth(mapping.controller, mapping.values(vector))
        is_tuned = np.array([not site.rests for site in mapping.sites])
        costs, slopes = peaks * is_tuned, slopes @ mapping.selection
        if not self.counts_change:
            return costs, slopes
        costs, slopes = np.log1p(costs / _USUAL_GAIN), slopes / (_USUAL_GAIN + costs[:, None])
        scale, present = RatioScale(mapping.lower, mapping.upper), mapping.start(vector)
        point = scale.to_point(vector)
        for number, site in enumerate(mapping.sites):
            if site.present and site.ranges and present is not None:
                is_own = [group == site.group for group, _ in mapping.entries]
                changes = (point - scale.to_point(present)) * is_own
                # The length of each device's change, and not its square, so that few devices change.
                length = math.hypot(goals.NEGLIGIBLE, *changes)
                costs[number] = length - goals.NEGLIGIBLE
                slopes[number] = changes / length / scale.stretch(point)
        return costs, slopes

    def cost(self, trial: Trial) -> tuple[float, Floats]:
        costs, slopes = self.by_site(trial.mapping, trial.vector)
        return float(costs.sum()), slopes.sum(axis=0)


@dataclass(frozen=True)
class Departure(Preference):
    """The sum of the squares of the changes from a vector, as ratios. So all units share a change."""

    vector: Floats

    def cost(self, trial: Trial) -> tuple[float, Floats]:
        scale = RatioScale(trial.mapping.lower, trial.mapping.upper)
        point = scale.to_point(trial.vector)
        changes = point - scale.to_point(self.vector)
        return float(changes @ changes), 2 * changes / scale.stretch(point)
