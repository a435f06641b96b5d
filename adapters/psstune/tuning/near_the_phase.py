"""Takes the units' own phase-first designs to the grid's goal, and changes them no more than that needs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from psstune.analysis.both_ways import BothWays
from psstune.design.devices import present_excess
from psstune.design.formulation import Candidate, Rules
from psstune.design.goal import ALLOWED_LOSS
from psstune.design.mapping import ParameterMap
from psstune.design.objectives import Departure
from psstune.running.workers import Workers
from psstune.tuning.left_alone import groups_to_leave
from psstune.tuning.most_damping import MostDamping
from psstune.tuning.phase_first import Cap, PhaseFirst, phase_first
from psstune.tuning.searcher import SHORT


class NearThePhase:
    def __init__(self, damping: MostDamping, before: Sequence[BothWays], workers: Workers) -> None:
        self._formulation, self._damping = damping.formulation, damping
        self._before, self._workers = before, workers
        self._first: tuple[Rules, float, PhaseFirst] | None = None

    def solve(
        self, earlier: Candidate | None, effort: float
    ) -> tuple[Candidate, Candidate, Mapping[str, Cap]]:
        """The design, the one with the most damping on the way to it, and the caps on its gains.

        No ceiling is worth an unstable grid, where an existing device is above that ceiling already.
        """
        formulation = self._formulation
        first = self._phase_first()
        design, best = self._together(first.design, earlier, effort)
        is_unstable = not formulation.allows_present_excess and formulation.least_damping(design) < 0
        if is_unstable and present_excess(formulation.limits, formulation.mapping).any():
            formulation.allow_present_excess(True)
            eased = self.solve(None, SHORT)
            if formulation.least_damping(eased[0]) > 0:
                return eased
            formulation.allow_present_excess(False)
        return design, best, first.caps_for(design)

    def _phase_first(self) -> PhaseFirst:
        """It holds from round to round, until the rules change, or the margin that its gains aim at."""
        rules, enough = self._formulation.rules, self._formulation.enough
        if self._first is None or self._first[0] is not rules or self._first[1] != enough:
            self._first = rules, enough, phase_first(self._formulation, self._workers)
        return self._first[2]

    def _together(
        self, first: Candidate, earlier: Candidate | None, effort: float
    ) -> tuple[Candidate, Candidate]:
        """The gains move first. Then the stages may too, and last the units that were to be left alone."""
        formulation, damping = self._formulation, self._damping
        left_alone = groups_to_leave(formulation, self._before)
        wanted = first.resting(left_alone)
        if formulation.score(wanted).goal_met:
            return wanted, wanted

        gains = wanted.mapping.fixed_at(wanted.vector, but_for_gains=True)
        wanted_gains = Candidate(gains, gains.taken_from(wanted.mapping, wanted.vector))
        best = damping.best(gains, wanted.in_terms_of(wanted_gains), SHORT, _one_descent(gains))
        if formulation.score(best).goal_met:
            return self._nearest(wanted_gains, best), best

        best = damping.best(wanted.mapping, (earlier or best).in_terms_of(wanted), effort)
        if formulation.score(best).goal_met:
            return self._nearest(wanted, best), best

        if left_alone:
            present = formulation.mapping.start(first.vector)
            every_unit = first if present is None else replace(first, vector=present)
            every_unit = replace(first, vector=wanted.in_terms_of(every_unit))
            found = damping.best(first.mapping, (earlier or best).in_terms_of(every_unit), effort)
            if formulation.score(found).goal_met:
                return self._nearest(every_unit, found), found
            if formulation.least_damping(found) > formulation.least_damping(best) + ALLOWED_LOSS / 8:
                best, wanted = found, every_unit
        return self._nearest(wanted, damping.with_others_lifted(best, _one_descent(best.mapping))), best

    def _nearest(self, wanted: Candidate, reached: Candidate) -> Candidate:
        """The design nearest to the wanted one in which each mode keeps the target, or nearly what it has."""
        formulation, label = self._formulation, "Keeping near the fitted phase"
        keeping = formulation.keeping(reached.mapping, reached, 0.75 * ALLOWED_LOSS)
        problem, searcher = formulation.cheapest(keeping, Departure(wanted.vector)), self._damping.searcher
        most = int(min(_one_descent(reached.mapping), searcher.most_evaluations / 3))
        return searcher.within(label, problem, reached, SHORT, most=most) or reached


def _one_descent(mapping: ParameterMap) -> int:
    """The evaluations that a problem with a single best point takes."""
    return min(20 + 8 * len(mapping.names), 200)
