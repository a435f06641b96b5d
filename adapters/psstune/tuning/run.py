"""A run: a short list of problems in order of priority, solved again while a check changes the model.

1. Each device's own limits, which `Formulation` eases where no values can meet them.
2. The best damping within all limits.
3. If a mode stalls below the target: the other modes, while the weakest keeps what it has.
4. With `prefer`: the least cost, while every mode keeps the target, or what it has. Where the phase comes
   first, each unit is set alone before step 2, and the cost is the departure from that design.
5. Values that can be typed in, and keep all of that.

With no preference and no outages, a stated budget or optimizer gets one search in the place of all these.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from psstune.analysis.as_given import modes_as_given
from psstune.base.arrays import Complexes
from psstune.design.formulation import Candidate, Formulation
from psstune.design.goal import tuning_listing
from psstune.linear.feedback.reduction import FULL
from psstune.linear.spectra.eigen import LISTED_IN_FULL
from psstune.optimizers.interface import Score
from psstune.reviewing.examiner import Examiner
from psstune.study.schema import Scenario
from psstune.tuning.assessment import Objective
from psstune.tuning.model_check import ModelCheck
from psstune.tuning.most_damping import MostDamping
from psstune.tuning.near_the_phase import NearThePhase
from psstune.tuning.one_search import best_for_objective, one_search, prepare, refine_for
from psstune.tuning.phase_first import Cap
from psstune.tuning.restraint import as_found_if_enough, restrained
from psstune.tuning.rounding import as_written
from psstune.tuning.searcher import LONG, QUICK, SHORT, USUAL, Searcher

_MOST_ROUNDS = 12  # of solving and reviewing; each but the last adds outages, or refines the model
_LARGE_GRID_EVALUATIONS = 300  # evaluations in one search, which is about a minute
_RESTRAINED_WORK = 2e11  # operations in one search of a restrained run, which has many


@dataclass(frozen=True)
class Outcome:
    design: Candidate  # as it is written
    best: Candidate  # for the damping, before any later problem gave some of it up
    searched: Mapping[str, Complexes]  # the design's eigenvalues in the model that the search scored
    caps: Mapping[str, Cap]  # on each group's gain, where the phase came first


@dataclass(frozen=True)
class _Round:
    outcome: Outcome
    strays: bool  # the search's model does
    overall: Score  # with every outage and way


class Run:
    def __init__(self, examiner: Examiner, searcher: Searcher, objective: Objective | None = None) -> None:
        setup, workers, goal = examiner.setup, examiner.workers, examiner.setup.study.goal
        before = modes_as_given(
            setup, tuning_listing(goal), [site.generator for site in setup.sites], workers
        )
        self._searcher, self.objective = searcher, objective
        self._is_restrained = goal.prefer != "margin" and goal.is_on_modes
        is_in_stages = searcher.can_search_in_stages and goal.is_on_modes
        self._is_one_search = not (self._is_restrained or is_in_stages or setup.goal_outages)
        self.formulation = formulation = Formulation(setup, workers, self._is_one_search)
        self.stops_at_goal = searcher.stops_at_goal or self._is_restrained or not goal.is_on_modes
        if self._is_restrained:
            searcher.most_evaluations = np.clip(_RESTRAINED_WORK / formulation.problem().work, 150, 1_500)
        if any(loop.full.system.size > LISTED_IN_FULL for loop in formulation.loops):
            searcher.most_evaluations = min(searcher.most_evaluations, _LARGE_GRID_EVALUATIONS)
        self._damping = MostDamping(formulation, searcher, self.stops_at_goal)
        self._from_phase = NearThePhase(
            self._damping, [each for each in before if not each.check_only], workers
        )
        self._check = ModelCheck(formulation, examiner, self.stops_at_goal)
        self._rounds: list[_Round] = []
        self._spared: Collection[str] = ()

    def find(self, critical: Sequence[Scenario] = (), spared: Collection[str] = ()) -> Outcome:
        """Find the design.

        `critical` are outages and ways that are known to matter. The `spared` groups rest, unless the
        goal is then missed.
        """
        if self._is_one_search:
            prepare(self.formulation)
            return self._outcome(*one_search(self.formulation, self._searcher, self.objective), {})
        self._spared = spared
        if new := [
            each for each in critical if all(each.name != other.name for other in self.formulation.scenarios)
        ]:
            self.formulation.add(new)
        has_outages = self._check.has_outages
        # With outages, short searches find those that matter, and then comes a long one.
        self._settle(SHORT if has_outages else USUAL)
        if self._is_restrained or not self.formulation.goal.is_on_modes:
            return self._rounds[-1].outcome
        if has_outages and not self._rounds[-1].overall.goal_met and self._searcher.left:
            self._settle(LONG)
        return min(reversed(self._rounds), key=lambda each: (each.strays, each.overall.rank)).outcome

    def _settle(self, effort: float) -> None:
        """Solve and check, until there is no outage or way to add, and no model to refine."""
        formulation, searcher = self.formulation, self._searcher
        searcher.keeps_some_back = formulation.is_approximate or self._check.has_more_to_see
        while len(self._rounds) < _MOST_ROUNDS:
            outcome = self._solve(effort)
            found = self._check.in_play(outcome.design)
            # With no budget left, a model that lacks only its frozen states is still worth rounding on.
            can_refine = formulation.level < FULL and (searcher.left or not formulation.is_approximate)
            refines = can_refine and (found.strays or found.was_misled)
            overall, critical = found.score, list[Scenario]()
            if not (refines and self._is_restrained):  # such a round is never the result
                overall, critical = self._check.beyond(outcome.design, found.score)
            self._rounds.append(_Round(outcome, found.strays, overall))
            joining = critical if searcher.left else []
            if refines:
                self._refine(outcome.design, found.strays)
            if joining:
                formulation.add(joining)
            if not refines and not joining:
                if self._is_restrained or not searcher.was_cut_short or not searcher.left:
                    return
                searcher.keeps_some_back = False
            effort = QUICK if refines and not (joining or found.was_misled) else SHORT

    def _refine(self, design: Candidate, has_strayed: bool) -> None:
        """A check costs far less than a search on a model that would have to be refined again."""
        self.formulation.refine()
        if has_strayed:
            refine_for(self.formulation, design)

    def _solve(self, effort: float) -> Outcome:
        formulation, earlier = self.formulation, self._rounds[-1].outcome if self._rounds else None
        earlier_best = earlier.best if earlier else None
        caps: Mapping[str, Cap] = {}
        if not formulation.goal.is_on_modes:
            design = best = best_for_objective(
                formulation, self._searcher, self.objective, earlier_best, effort
            )
        elif formulation.goal.prefer == "phase":
            design, best, caps = self._from_phase.solve(earlier_best, min(effort, SHORT))
        elif self._is_restrained and (as_found := as_found_if_enough(formulation)):
            design = best = as_found
        else:
            best = self._most_damping(earlier_best, effort)
            design = self._damping.with_others_lifted(best)
            if self._is_restrained:
                design = restrained(formulation, self._searcher, design, earlier.design if earlier else None)
        return self._outcome(as_written(formulation, self._searcher, design), best, caps)

    def _outcome(self, design: Candidate, best: Candidate, caps: Mapping[str, Cap]) -> Outcome:
        formulation, self._searcher.best = self.formulation, design
        modes = formulation.modes(design)
        names = (scenario.name for scenario in formulation.scenarios)
        searched = {name: modes.values[modes.scenario == at] for at, name in enumerate(names)}
        return Outcome(design, best, searched, caps)

    def _most_damping(self, earlier: Candidate | None, effort: float) -> Candidate:
        formulation, start = self.formulation, self.formulation.start
        if self._spared:
            fewer = formulation.mapping.resting(self._spared)
            start_of_fewer = None if start is None else fewer.taken_from(formulation.mapping, start)
            best = self._damping.best(fewer, earlier.vector if earlier else start_of_fewer, effort)
            if formulation.score(best).goal_met:
                return best
            self._spared = ()
        if earlier and earlier.mapping is formulation.mapping:
            start = earlier.vector
        return self._damping.best(formulation.mapping, start, effort)
