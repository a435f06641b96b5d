"""Searches for the most damping that the limits allow."""

from dataclasses import dataclass

from psstune.base.arrays import Floats
from psstune.design.formulation import Candidate, Formulation
from psstune.design.goal import ALLOWED_LOSS
from psstune.design.mapping import ParameterMap
from psstune.tuning.rounding import within_limits
from psstune.tuning.searcher import SHORT, TUNING, Searcher


@dataclass(frozen=True)
class MostDamping:
    formulation: Formulation
    searcher: Searcher
    stops_at_goal: bool

    def best(
        self, mapping: ParameterMap, start: Floats | None, effort: float, most: int | None = None
    ) -> Candidate:
        """A search that its share of the budget cuts short goes on, for as long as the damping rises."""
        formulation, searcher = self.formulation, self.searcher
        start = None if start is None else formulation.within_device_limits(Candidate(mapping, start)).vector
        problem, is_last = (
            formulation.problem(mapping),
            self._ends_the_round and not self.formulation.may_stall,
        )
        vector = searcher.search(TUNING, problem, mapping, start, effort, self.stops_at_goal, is_last, most)
        while not is_last and len(vector) and searcher.is_worth_going_on:
            vector = searcher.search(TUNING, problem, mapping, vector, effort, self.stops_at_goal, most=most)
        return within_limits(formulation, Candidate(mapping, vector))

    def with_others_lifted(self, best: Candidate, most: int | None = None) -> Candidate:
        """The margin heeds only the weakest mode. Where that stalls, the rest still deserve the target."""
        score = self.formulation.score(best)
        if not self.formulation.may_stall or score.goal_met or not score.acceptable:
            return best
        problem, label = self.formulation.lifting(best, ALLOWED_LOSS / 4), "Improving the other modes"
        return self.searcher.within(label, problem, best, SHORT, self._ends_the_round, most) or best

    @property
    def _ends_the_round(self) -> bool:
        """True if no further search follows in this round."""
        return self.formulation.goal.prefer == "margin"
