"""The rounds of a run: search, check on the full model and the outages, and search again if need be."""

import numpy as np

from psstune.base.arrays import Floats
from psstune.design.formulation import Candidate, Formulation
from psstune.design.setup import Setup
from psstune.linear.eigen import LISTED_IN_FULL
from psstune.linear.reduction import FULL
from psstune.optimizers.interface import Score
from psstune.running.workers import Workers
from psstune.tuning.critical_outages import Reviewer
from psstune.tuning.finishing import as_written, within_limits, within_phase_limits
from psstune.tuning.restraint import as_found_if_enough, restrained
from psstune.tuning.searcher import TUNING, Effort, Searcher
from psstune.tuning.stuck import is_stalled, with_others_lifted

_MOST_ROUNDS = 12
_PART = 0.7  # of the budget, for a search that may have to be repeated
_SHORT, _LONG = 0.5, 2.5  # of the usual effort
_ON_A_LARGE_GRID = 300  # evaluations in one search
_RESTRAINED_WORK, _RESTRAINED_EVALUATIONS = 2e11, (150, 1_500)


class SearchRounds:
    def __init__(self, setup: Setup, searcher: Searcher, stop_at_goal: bool, workers: Workers) -> None:
        self.formulation, self._searcher = Formulation(setup, workers), searcher
        self._is_restrained = self.formulation.goal.prefer != "margin"
        self._stop_at_goal = stop_at_goal or self._is_restrained
        if self._is_restrained:  # it runs many searches, so each is short
            searcher.most_evaluations = float(
                np.clip(_RESTRAINED_WORK / self.formulation.problem().work, *_RESTRAINED_EVALUATIONS)
            )
        if any(loop.full.system.size > LISTED_IN_FULL for loop in self.formulation.loops):
            searcher.most_evaluations = min(searcher.most_evaluations, _ON_A_LARGE_GRID)
        start = self.formulation.start
        # The best for the objective, before any restraint.
        self._reached = None if start is None else within_phase_limits(self.formulation, start)
        self._reviewer = Reviewer(self.formulation, setup, self._stop_at_goal, workers)

    def find(self) -> Candidate:
        design = self._design(None)
        for _ in range(_MOST_ROUNDS if self._is_restrained else 0):
            if not self._searcher.left or not self._learn_from(design)[1]:
                break
            design = self._design(design)
        return design

    def _design(self, earlier: Candidate | None) -> Candidate:
        formulation, searcher = self.formulation, self._searcher
        design = as_found_if_enough(formulation) if self._is_restrained else None
        if design is None:
            lifted = with_others_lifted(formulation, searcher, self._reviewer, self._best(self._reached))
            self._reached = within_limits(formulation, lifted)
            design = Candidate(formulation.mapping, self._reached)
            if self._is_restrained:
                design = restrained(formulation, searcher, design, earlier)
            design = as_written(formulation, design)
        searcher.best = design
        return design

    def _best(self, vector: Floats | None) -> Floats:
        """For the study's objective, with every stabilizer."""
        formulation, searcher, mapping = self.formulation, self._searcher, self.formulation.mapping
        has_outages = self._reviewer.has_outages
        may_learn = formulation.is_approximate or formulation.has_doubtful_modes or has_outages
        rounds: list[tuple[Score, Floats]] = []
        # With outages, short searches find those that matter, and then comes a long one.
        usual, owes_long_search = _SHORT if has_outages else 1.0, has_outages
        while len(rounds) < _MOST_ROUNDS and (not rounds or searcher.left):
            effort = Effort(_PART if may_learn else 1, usual)
            vector = searcher.search(
                TUNING, formulation.problem(), mapping, vector, effort, self._stop_at_goal
            )
            # What was kept back goes to the same search, unless stuck modes will need it.
            goes_on = searcher.was_cut_short and searcher.left and not is_stalled(formulation, vector)
            if self._is_restrained:  # it is the restrained design that is checked
                if goes_on:
                    continue
                return vector
            score, may_learn = self._learn_from(Candidate(mapping, vector))
            rounds.append((score, vector))
            if may_learn or goes_on:
                usual = _SHORT if has_outages else _PART
            elif owes_long_search and not score.goal_met:
                usual, owes_long_search = _LONG, False
            else:
                break
        return min(reversed(rounds), key=lambda each: each[0].rank)[1]

    def _learn_from(self, candidate: Candidate) -> tuple[Score, bool]:
        """Its score on the full model of every scenario and outage, and whether the problem has changed."""
        formulation, found = self.formulation, self._reviewer.review(candidate)
        refines = found.was_misled and formulation.level < FULL
        if refines:
            formulation.refine()
        if found.critical_outages:
            formulation.add(found.critical_outages)
        return found.overall, refines or bool(found.critical_outages)
