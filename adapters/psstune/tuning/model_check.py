"""Scores a design on the full model, and picks the outages that a search has yet to see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from psstune.analysis.screening import likely_worst
from psstune.base.arrays import Complexes
from psstune.base.errors import InputError
from psstune.design import goal as goals
from psstune.design.formulation import Candidate, Formulation, Rules
from psstune.design.mapping import ParameterMap
from psstune.design.open_loop import OpenLoop, SmallLoop, open_loop
from psstune.design.setup import Setup
from psstune.design.tracking import SAME_MODE
from psstune.linear.feedback.reduction import least_fitted_damping
from psstune.linear.spectra.eigen import damping_ratios, in_band, polished
from psstune.linear.spectra.modes import AGREEMENT, FITTED_AGREEMENT, largest_mismatch
from psstune.optimizers.interface import Score
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case
from psstune.study.schema import Goal, Scenario

_DAMPING_TOLERANCE = 4e-4  # the error in the damping ratio of a large grid's mode that a search allows for
_MOST_NEW_OUTAGES = 4  # in a round, as each one slows the search


@dataclass(frozen=True)
class Review:
    overall: Score  # with every outage
    strays: bool  # the small model's eigenvalues do, from the full one's
    was_misled: bool  # the small model promised more than the full one gives
    critical_outages: list[Scenario]


def model_mismatch(goal: Goal, searched: Complexes, true: Complexes, is_fitted: bool) -> float:
    """How far the eigenvalues of the search's model are from the true ones, in 1/s.

    A fitted model merges the well-damped modes, so it is held only to the weak ones and the weakest.
    """
    if not is_fitted:
        return largest_mismatch(searched, true, goal.band_hz)
    true = true[in_band(true, goal.band_hz)]
    margins = goals.mode_margins(goal, true)
    is_weak = goals.weak_region(goal).holds(true) & (damping_ratios(true) < goals.STEP_DAMPING)
    distances = np.abs(true[is_weak | (margins == margins.min(initial=np.inf)), None] - searched)
    return float(distances[linear_sum_assignment(distances)].max(initial=0))


class Reviewer:
    def __init__(self, formulation: Formulation, setup: Setup, stop_at_goal: bool, workers: Workers) -> None:
        self._formulation, self._setup = formulation, setup
        self._stop_at_goal, self._workers = stop_at_goal, workers
        self._outages = likely_worst(setup, setup.goal_outages, workers)[0]
        self.has_outages = bool(self._outages)

    @property
    def _rules(self) -> Rules:
        """An immovable mode is no fault of a design, however weak an outage makes it."""
        return replace(self._formulation.rules, immovable_floor=-np.inf)

    def _checks(self, design: Candidate) -> list[tuple[Score, Score, bool]]:
        formulation = self._formulation
        is_large = any(loop.full.region for loop in formulation.loops)
        loops = list(zip(formulation.loops, formulation.small, strict=True))
        label = "Checking on the full model" * is_large
        return self._workers.map(_checked, (self._rules, design), loops, label, is_large)

    def model_strays(self, design: Candidate) -> bool:
        """Whether the small model's eigenvalues do, from the full one's."""
        return any(strays for _, _, strays in self._checks(design))

    def review(self, design: Candidate) -> Review:
        formulation, rules = self._formulation, self._rules
        scores, promises, strayed = zip(*self._checks(design), strict=True)
        in_play, strays = self._together(scores), any(strayed)
        promised = self._together(promises)
        is_worse = (
            in_play.objective - promised.objective > 2 * goals.NEGLIGIBLE * abs(promised.objective) + 1e-6
        )
        is_enough = in_play.goal_met and self._stop_at_goal

        waiting = [outage for outage in self._outages if outage not in formulation.scenarios]
        task = partial(_under_outage, formulation.mapping, rules, design)
        outcomes = zip(
            self._setup.try_each(task, waiting, self._workers, "Screening outages"), waiting, strict=True
        )
        solved = [(*outcome, outage) for outcome, outage in outcomes if not isinstance(outcome, InputError)]
        return Review(
            self._together([in_play, *(score for score, _, _ in solved)]),
            strays,
            (is_worse and not is_enough) or in_play.falls_short_of(promised),
            self._critical(in_play, solved),
        )

    def _together(self, scores: Sequence[Score]) -> Score:
        adds_up = self._formulation.goal.objective == "squares"
        objective = (sum if adds_up else max)(score.objective for score in scores)
        return Score(
            objective, all(each.acceptable for each in scores), all(each.goal_met for each in scores)
        )

    def _critical(self, in_play: Score, solved: Sequence[tuple[Score, complex, Scenario]]) -> list[Scenario]:
        # Squares add up over the scenarios, so any outage that misses the goal has something to add.
        adds_up = self._formulation.goal.objective == "squares"
        bar = goals.NEGLIGIBLE * abs(in_play.objective) + (0 if adds_up else in_play.objective)
        chosen: list[tuple[Scenario, complex]] = []
        for score, mode, outage in sorted(solved, key=lambda each: each[0].rank, reverse=True):
            is_critical = score.falls_short_of(in_play) or score.objective > bar
            # Lines in series give one weak mode twice, and each scenario more slows the search.
            is_new = not any(abs(mode - other) < SAME_MODE * abs(mode) for _, other in chosen)
            if is_critical and is_new and not (score.goal_met and self._stop_at_goal):
                chosen.append((outage, mode))
        return [outage for outage, _ in chosen[:_MOST_NEW_OUTAGES]]


def _checked(shared: tuple[Rules, Candidate], loops: tuple[OpenLoop, SmallLoop]) -> tuple[Score, Score, bool]:
    """The score on the full model, the score that the small one promised, and whether that one strays."""
    (rules, design), (opened, small) = shared, loops
    promised, modes = rules.problem(design.mapping, [("", opened)], [small]).score_and_modes(design.vector)
    if not opened.full.region:
        score, true = _on_full_model(shared, opened)
        mismatch = model_mismatch(rules.goal, modes.values, true, small.is_approximate)
        return score, promised, not mismatch <= (FITTED_AGREEMENT if small.is_approximate else AGREEMENT)
    return promised, promised, _strays_in_large_grid(design, opened, modes.values[modes.oscillates])


def _strays_in_large_grid(design: Candidate, opened: OpenLoop, modelled: Complexes) -> bool:
    """Only the weak modes that the loop has moved are followed. The verdict searches for all."""
    region, controller = opened.full.weak_region, design.mapping.controller
    weak = modelled[region.holds(modelled)]
    moved = weak[np.abs(weak[:, None] - opened.poles.poles).min(axis=1, initial=np.inf) > AGREEMENT]
    realization = controller.state_space(design.mapping.values(design.vector))
    true = polished(controller.close_sparse(opened.full.system, realization), moved)

    def lacks(values: Complexes, others: Complexes) -> bool:
        values = values[~(damping_ratios(values) >= 0.99 * least_fitted_damping(region, values))]
        gaps = np.abs(values[:, None] - others).min(axis=1, initial=np.inf)
        return not np.all(gaps <= _DAMPING_TOLERANCE * np.abs(values))

    return lacks(moved, true) or lacks(true, modelled)


def _on_full_model(shared: tuple[Rules, Candidate], loop: OpenLoop) -> tuple[Score, Complexes]:
    rules, design = shared
    score, modes = rules.problem(design.mapping, [("", loop)]).score_and_modes(design.vector)
    return score, modes.values


def _under_outage(
    mapping: ParameterMap, rules: Rules, design: Candidate, case: Case
) -> tuple[Score, complex]:
    """The score, and the weakest mode."""
    score, values = _on_full_model((rules, design), open_loop(mapping, rules.goal, case))
    modes = values[in_band(values, rules.goal.band_hz)]
    return score, complex(modes[np.argmin(goals.mode_margins(rules.goal, modes))]) if len(modes) else 0
