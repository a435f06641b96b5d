"""Among the designs that meet the goal, or come as near as any, finds the one that the study prefers."""

from collections.abc import Collection

import numpy as np

from psstune.base.errors import listing
from psstune.design.formulation import Candidate, Formulation
from psstune.design.goal import ALLOWED_LOSS, NEGLIGIBLE
from psstune.design.objectives import Cost
from psstune.design.problem import Problem
from psstune.tuning.searcher import QUICK, SHORT, Searcher

_IDLE_SHARE = 0.1  # a stabilizer with less than this share of the cost may do nothing of use


def as_found_if_enough(formulation: Formulation) -> Candidate | None:
    """The design that changes nothing, if that meets the goal and nothing can be preferred to it."""
    sites = formulation.mapping.sites
    gains_could_fall = formulation.goal.prefer == "least_gain" and any(site.present for site in sites)
    if gains_could_fall or not all(site.can_rest for site in sites):
        return None
    as_found = Candidate(formulation.mapping.as_found(), np.empty(0))
    return as_found if formulation.score(as_found).goal_met else None


def restrained(
    formulation: Formulation, searcher: Searcher, reached: Candidate, earlier: Candidate | None
) -> Candidate:
    """Lower the cost, and then try to do without each stabilizer in turn, the least used first.

    `earlier` is the design of a round with a coarser model or fewer outages. Its stabilizers may still do.
    """
    if not formulation.score(reached).acceptable:
        return reached
    restraint = _Restraint(formulation, searcher, reached)
    if earlier and (mended := restraint.mended(earlier, "Mending the design")):
        return restraint.cheapest(mended, SHORT) or mended
    best = restraint.cheapest(reached, SHORT) or reached
    idle = restraint.dispensable(best, only_idle=True)
    best = (restraint.without(best, idle) if len(idle) > 1 else None) or best
    needed: set[str] = set()
    while groups := [
        each
        for each in restraint.dispensable(best, formulation.goal.prefer == "least_gain")
        if each not in needed
    ]:
        needed.add(groups[0])
        best = restraint.without(best, groups[:1]) or best
    return best if best.mapping is reached.mapping else restraint.cheapest(best, SHORT) or best


class _Restraint:
    def __init__(self, formulation: Formulation, searcher: Searcher, reached: Candidate) -> None:
        self._formulation, self._searcher, self._reached = formulation, searcher, reached
        self._prefer = formulation.goal.prefer
        self._cost = Cost(formulation.peak_gains, counts_change=self._prefer == "least_change")
        # One that cannot meet its own limits is better left alone, at any cost in gain.
        unable = {generator for _, generator in formulation.attainable.obstacles}
        self._unable = {site.group for site in formulation.mapping.sites if site.generator in unable}

    def _keeping(self, design: Candidate) -> Problem:
        """Where the goal is out of reach, the last of the damping is not worth the gain that it takes."""
        return self._formulation.keeping(design.mapping, self._reached, 0.75 * ALLOWED_LOSS)

    def cheapest(self, start: Candidate, effort: float) -> Candidate | None:
        """The same stabilizers at the least cost."""
        problem = self._formulation.cheapest(self._keeping(start), self._cost)
        label = "Lessening the change" if self._cost.counts_change else "Lowering the gains"
        return self._searcher.within(label, problem, start, effort)

    def dispensable(self, design: Candidate, only_idle: bool) -> list[str]:
        """The groups that could rest, the least used first."""
        mapping, costs = design.mapping, self._cost.by_site(design.mapping, design.vector)[0]
        fixed = {site.group for site in mapping.sites if site.rests or not site.can_rest}
        fixed |= {
            site.group for site in mapping.sites if site.present and self._prefer == "least_gain"
        } - self._unable
        shares = {
            group: sum(cost for cost, site in zip(costs, mapping.sites, strict=True) if site.group == group)
            / (costs.sum() + 1e-12)
            for group in (site.group for site in mapping.sites if site.group not in fixed)
        }
        shares |= dict.fromkeys(shares.keys() & (self._unable | _at_lowest_gain(design)), 0.0)
        return [
            group
            for group in sorted(shares, key=shares.__getitem__)
            if shares[group] < _IDLE_SHARE or not only_idle
        ]

    def mended(self, design: Candidate, label: str) -> Candidate | None:
        """The same stabilizers, with values that meet the goal."""
        problem = self._keeping(design)
        vector = self._searcher.search(
            label, problem, design.mapping, design.vector, QUICK, stop_at_goal=True
        )
        return Candidate(design.mapping, vector) if problem.score(vector).goal_met else None

    def without(self, design: Candidate, groups: Collection[str]) -> Candidate | None:
        """The design with these groups at rest, if the others can make up for them."""
        found = self.mended(design.resting(groups), f"Trying without generator {listing(groups, 3)}")
        if found is None:
            return None
        if self._prefer != "least_change":  # there, the last search is enough
            found = self.cheapest(found, QUICK) or found
        if self._prefer == "least_gain" and not self._unable & set(groups):
            old, new = (self._sum_of_gains(each) for each in (design, found))
            return found if new <= old * (1 + NEGLIGIBLE) else None
        return found

    def _sum_of_gains(self, design: Candidate) -> float:
        return float(self._cost.by_site(design.mapping, design.vector)[0].sum())


def _at_lowest_gain(design: Candidate) -> set[str]:
    """The new stabilizers that the search would have turned down further."""
    mapping = design.mapping
    values, weakest = np.abs(mapping.values(design.vector)), np.abs(mapping.weakest())
    return {
        site.group
        for site, chain in zip(mapping.sites, mapping.controller.chains, strict=True)
        if not site.present and all(values[gain] <= 1.05 * weakest[gain] for gain in chain.gains)
    }
