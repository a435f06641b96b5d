"""Scores a design on the full model, and picks the outages that a search has yet to see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from psstune.analysis.screening import likely_worst
from psstune.base.errors import InputError
from psstune.design import goal as goals
from psstune.design.formulation import Candidate, Formulation, Terms
from psstune.design.mapping import ParameterMap
from psstune.design.open_loop import OpenLoop, open_loop
from psstune.design.setup import Setup
from psstune.optimizers.interface import Score
from psstune.running.workers import Workers
from psstune.simulator.case import Case
from psstune.study.schema import Scenario

_MOST_AT_ONCE = 4
_NO_WORSE, _ALIKE = 0.003, 0.01  # as shares of the objective
_SAME_MODE = 0.03  # as a share of the eigenvalue


@dataclass(frozen=True)
class Review:
    overall: Score  # with every outage
    was_misled: bool  # the small model promised more than the full one gives
    critical_outages: list[Scenario]


class Reviewer:
    def __init__(self, formulation: Formulation, setup: Setup, stop_at_goal: bool, workers: Workers) -> None:
        self._formulation, self._setup, self._stop_at_goal, self._workers = (
            formulation,
            setup,
            stop_at_goal,
            workers,
        )
        self._outages = likely_worst(setup, setup.goal_outages, workers)[0]
        self.has_outages = bool(self._outages)

    def review(self, candidate: Candidate) -> Review:
        formulation, terms = self._formulation, self._formulation.terms
        is_large = any(loop.full.region for loop in formulation.loops)
        found = self._workers.map(
            _judged, (terms, candidate), formulation.loops, "Checking on the full model" * is_large, is_large
        )
        in_play = self._together([score for score, _ in found])
        pairs = zip(formulation.loops, formulation.small, strict=True)
        promised = self._together(
            [
                terms.problem(candidate.mapping, [full], [small]).score(candidate.vector)
                for full, small in pairs
            ]
        )
        is_worse = in_play.objective - promised.objective > _ALIKE * abs(promised.objective) + 1e-6
        is_enough = in_play.goal_met and self._stop_at_goal

        waiting = [outage for outage in self._outages if outage not in formulation.scenarios]
        task = partial(_judged_outage, formulation.mapping, terms, candidate)
        outcomes = zip(
            self._setup.try_each(task, waiting, self._workers, "Screening outages"), waiting, strict=True
        )
        solved = [(*outcome, outage) for outcome, outage in outcomes if not isinstance(outcome, InputError)]
        return Review(
            self._together([in_play, *(score for score, _, _ in solved)]),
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
        bar = _NO_WORSE * abs(in_play.objective) + (0 if adds_up else in_play.objective)
        chosen: list[tuple[Scenario, complex]] = []
        for score, mode, outage in sorted(solved, key=lambda each: each[0].rank, reverse=True):
            is_critical = score.falls_short_of(in_play) or score.objective > bar
            # Lines in series give one weak mode twice, and each scenario more slows the search.
            is_new = not any(abs(mode - other) < _SAME_MODE * abs(mode) for _, other in chosen)
            if is_critical and is_new and not (score.goal_met and self._stop_at_goal):
                chosen.append((outage, mode))
        return [outage for outage, _ in chosen[:_MOST_AT_ONCE]]


def _judged(shared: tuple[Terms, Candidate], loop: OpenLoop) -> tuple[Score, complex]:
    """With the worst mode. A stuck one is no fault of the design, however weak an outage makes it."""
    terms, candidate = shared
    score, found = (
        replace(terms, stuck_floor=-np.inf)
        .problem(candidate.mapping, [loop])
        .score_and_modes(candidate.vector)
    )
    modes = found.values[found.in_band]
    return score, complex(modes[np.argmin(goals.mode_margins(terms.goal, modes))]) if len(modes) else 0


def _judged_outage(
    mapping: ParameterMap, terms: Terms, candidate: Candidate, case: Case
) -> tuple[Score, complex]:
    return _judged((terms, candidate), open_loop(mapping, terms.goal, case))
