"""A run: a short list of problems in order of priority, solved again while a review changes the model.

1. Each device's own limits, which `Formulation` eases where no values can meet them.
2. The best damping within all limits.
3. If a mode stalls below the target: the other modes, while the weakest keeps what it has.
4. With `prefer`: the least cost, while every mode keeps the target, or what it has. Where the phase comes
   first, each unit is set alone before step 2, and the cost is the departure from that design.
5. Values that can be typed in, and keep all of that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psstune.analysis.modal import ScenarioModes
from psstune.base.arrays import Complexes, Floats
from psstune.design.devices import present_excess
from psstune.design.formulation import Candidate, Formulation
from psstune.design.goal import GIVE
from psstune.design.mapping import ParameterMap
from psstune.design.objectives import Departure
from psstune.design.setup import Setup
from psstune.linear.eigen import LISTED_IN_FULL
from psstune.linear.reduction import FULL
from psstune.running.workers import Workers
from psstune.tuning.left_alone import groups_to_leave
from psstune.tuning.phase_first import Cap, phase_first
from psstune.tuning.restraint import as_found_if_enough, restrained
from psstune.tuning.review import Review, Reviewer
from psstune.tuning.rounding import as_written, within_limits
from psstune.tuning.searcher import LONG, QUICK, SHORT, TUNING, USUAL, Searcher

_MOST_ROUNDS = 12
_ON_A_LARGE_GRID = 300  # evaluations in one search, which is about a minute
_RESTRAINED_WORK = 2e11  # operations in one search of a restrained run, which has many


@dataclass(frozen=True)
class Outcome:
    design: Candidate  # as it is written
    best: Candidate  # for the damping, before any later problem gave some of it up
    searched: Mapping[str, Complexes]  # the design's eigenvalues in the model that the search scored
    caps: Mapping[str, Cap]  # on each group's gain, where the phase came first


def _one_descent(mapping: ParameterMap) -> int:
    """The evaluations that it takes, for a problem with a single best point."""
    return min(20 + 8 * len(mapping.names), 200)


class Run:
    def __init__(
        self,
        setup: Setup,
        before: Sequence[ScenarioModes],
        searcher: Searcher,
        stop_at_goal: bool,
        workers: Workers,
    ) -> None:
        self._before, self._workers = [each for each in before if not each.check_only], workers
        self.formulation, self._searcher = Formulation(setup, workers), searcher
        self._is_restrained = self.formulation.goal.prefer != "margin"
        self.stops_at_goal = stop_at_goal or self._is_restrained
        if self._is_restrained:
            searcher.most_evaluations = np.clip(
                _RESTRAINED_WORK / self.formulation.problem().work, 150, 1_500
            )
        if any(loop.full.system.size > LISTED_IN_FULL for loop in self.formulation.loops):
            searcher.most_evaluations = min(searcher.most_evaluations, _ON_A_LARGE_GRID)
        self._reviewer = Reviewer(self.formulation, setup, self.stops_at_goal, workers)
        self._rounds: list[tuple[Review, Outcome]] = []

    def find(self) -> Outcome:
        has_outages = self._reviewer.has_outages
        # With outages, short searches find those that matter, and then comes a long one.
        self._settle(SHORT if has_outages else USUAL)
        is_met = self._rounds[-1][0].overall.goal_met
        if has_outages and not self._is_restrained and not is_met and self._searcher.left:
            self._settle(LONG)
        if self._is_restrained:
            return self._rounds[-1][1]
        return min(reversed(self._rounds), key=lambda each: (each[0].strays, each[0].overall.rank))[1]

    def _settle(self, effort: float) -> None:
        """Solve and review, until the review finds no outage to add and no model to refine."""
        formulation, searcher = self.formulation, self._searcher
        searcher.keeps_some_back = formulation.is_approximate or self._reviewer.has_outages
        while len(self._rounds) < _MOST_ROUNDS:
            outcome = self._solve(effort)
            review = self._reviewer.review(outcome.design)
            self._rounds.append((review, outcome))
            # With no budget left, a model that lacks only its frozen states is still worth rounding on.
            can_refine = formulation.level < FULL and (searcher.left or not formulation.is_approximate)
            refines = can_refine and (review.strays or review.was_misled)
            outages = review.critical_outages if searcher.left else []
            if refines:
                formulation.refine()
            if outages:
                formulation.add(outages)
            if not refines and not outages:
                if self._is_restrained or not searcher.was_cut_short or not searcher.left:
                    return
                searcher.keeps_some_back = False
            effort = QUICK if refines and not (outages or review.was_misled) else SHORT

    def _solve(self, effort: float) -> Outcome:
        formulation, earlier = self.formulation, self._rounds[-1][1] if self._rounds else None
        caps: Mapping[str, Cap] = {}
        if formulation.goal.prefer == "phase":
            design, best, caps = self._phase_first(earlier, min(effort, SHORT))
        elif self._is_restrained and (as_found := as_found_if_enough(formulation)):
            design = best = as_found
        else:
            start = (
                earlier.best.vector
                if earlier and earlier.best.mapping is formulation.mapping
                else formulation.start
            )
            best = self._best_damping(formulation.mapping, start, effort)
            design = self._with_others_lifted(best)
            if self._is_restrained:
                design = restrained(formulation, self._searcher, design, earlier.design if earlier else None)
        self._searcher.best = design = as_written(formulation, self._searcher, design)
        modes = formulation.problem(design.mapping).score_and_modes(design.vector)[1]
        names = (scenario.name for scenario in formulation.scenarios)
        searched = {name: modes.values[modes.scenario == at] for at, name in enumerate(names)}
        return Outcome(design, best, searched, caps)

    def _phase_first(
        self, earlier: Outcome | None, effort: float
    ) -> tuple[Candidate, Candidate, Mapping[str, Cap]]:
        """No ceiling is worth an unstable grid, where an existing device is above it already."""
        formulation = self.formulation
        first = phase_first(formulation, self._workers)
        design, best = self._together(first.design, earlier, effort)
        is_unstable = not formulation.allows_present_excess and formulation.least_damping(design) < 0
        if is_unstable and present_excess(formulation.limits, formulation.mapping).any():
            formulation.allow_present_excess(True)
            eased = self._phase_first(None, SHORT)
            if formulation.least_damping(eased[0]) > 0:
                return eased
            formulation.allow_present_excess(False)
        return design, best, first.caps_for(design)

    def _together(
        self, first: Candidate, earlier: Outcome | None, effort: float
    ) -> tuple[Candidate, Candidate]:
        """As near to each unit's own design as the goal allows; and the best that was seen on the way.

        The gains move first. Then the stages may too, and last the units that were to be left alone.
        """
        formulation, left = self.formulation, groups_to_leave(self.formulation, self._before)
        best = wanted = first.resting(left)
        if self._meets_goal(wanted):
            return wanted, wanted
        gains = wanted.mapping.with_only_gains(wanted.vector)
        tries = [Candidate(gains, gains.taken_from(wanted.mapping, wanted.vector)), wanted]
        if left:
            present = formulation.mapping.start(first.vector)
            tries.append(first if present is None else replace(first, vector=present))
            tries[-1] = replace(first, vector=wanted.in_terms_of(tries[-1]))
        nearest_to = wanted
        for each in tries:
            is_of_gains = each.mapping is gains
            start = (earlier.best if earlier and not is_of_gains else best).in_terms_of(each)
            most = _one_descent(gains) if is_of_gains else None
            found = self._best_damping(each.mapping, start, SHORT if is_of_gains else effort, most)
            if self._meets_goal(found):
                return self._nearest(each, found), found
            if not left or each is not tries[-1] or self._is_clearly_better(found, best):
                best, nearest_to = found, each
        lifted = self._with_others_lifted(best, _one_descent(best.mapping))
        return self._nearest(nearest_to, lifted), best

    def _meets_goal(self, design: Candidate) -> bool:
        return self.formulation.problem(design.mapping).score(design.vector).goal_met

    def _is_clearly_better(self, design: Candidate, other: Candidate) -> bool:
        return self.formulation.least_damping(design) > self.formulation.least_damping(other) + GIVE / 8

    def _nearest(self, wanted: Candidate, reached: Candidate) -> Candidate:
        """To the wanted design, while each mode keeps the target, or nearly what it has reached."""
        mapping, formulation = reached.mapping, self.formulation
        departure = Departure(wanted.vector)
        problem = formulation.cheapest(formulation.keeping(mapping, reached, 0.75 * GIVE), departure)
        vector = self._searcher.search(
            "Keeping near the fitted phase",
            problem,
            mapping,
            reached.vector,
            SHORT,
            False,
            most=_one_descent(mapping),
        )
        return Candidate(mapping, vector) if problem.score(vector).acceptable else reached

    def _best_damping(
        self, mapping: ParameterMap, start: Floats | None, effort: float, most: int | None = None
    ) -> Candidate:
        formulation, searcher = self.formulation, self._searcher
        start = None if start is None else formulation.within_device_limits(Candidate(mapping, start)).vector
        problem, is_last = formulation.problem(mapping), not self._is_restrained and not self._may_stall
        vector = searcher.search(TUNING, problem, mapping, start, effort, self.stops_at_goal, is_last, most)
        while (
            not is_last
            and len(vector)
            and searcher.left
            and searcher.was_cut_short
            and searcher.was_still_rising
        ):
            vector = searcher.search(TUNING, problem, mapping, vector, effort, self.stops_at_goal, most=most)
        return within_limits(formulation, Candidate(mapping, vector))

    @property
    def _may_stall(self) -> bool:
        goal = self.formulation.goal
        return goal.objective == "margin" and any(
            loop.modes.may_stall(goal) for loop in self.formulation.loops
        )

    def _with_others_lifted(self, best: Candidate, most: int | None = None) -> Candidate:
        """The margin heeds only the weakest mode. Where that stalls, the rest still deserve the target."""
        score = self.formulation.problem(best.mapping).score(best.vector)
        if not self._may_stall or score.goal_met or not score.acceptable:
            return best
        problem, label = self.formulation.lifting(best, GIVE / 4), "Improving the other modes"
        vector = self._searcher.search(
            label, problem, best.mapping, best.vector, SHORT, False, not self._is_restrained, most
        )
        return Candidate(best.mapping, vector) if problem.score(vector).acceptable else best
