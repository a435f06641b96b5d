"""Turns a search's best vector into values that keep the limits and can be typed in."""

import numpy as np

from psstune.base.arrays import Floats
from psstune.design.formulation import Candidate, Formulation, with_floor
from psstune.design.goal import ALLOWED_LOSS, NEGLIGIBLE
from psstune.design.mapping import ParameterMap
from psstune.design.objectives import Departure
from psstune.optimizers.interface import LocalModel
from psstune.optimizers.quadratic_step import CUSHION
from psstune.tuning.searcher import QUICK, Searcher

_MOST_NUDGES, _MOST_MOVES = 12, 4  # changes of a last digit, and searches for a design with more to spare


def within_limits(formulation: Formulation, design: Candidate) -> Candidate:
    """Moves each device inside its own limits, and then turns the gains down until the others hold."""
    mapping, problem = design.mapping, formulation.problem(design.mapping)
    design = formulation.within_device_limits(design)
    for factor in 0.8 ** np.arange(20):
        weaker = design.vector.copy()
        weaker[mapping.gain_entries] *= factor
        if problem.score(weaker := np.clip(weaker, mapping.lower, mapping.upper)).acceptable:
            return Candidate(mapping, weaker)
    return design


def as_written(formulation: Formulation, searcher: Searcher, design: Candidate) -> Candidate:
    """Rounds a design, so that the limits and targets that held do so again.

    Where two modes meet, the last digit can cost more damping than nudges win back. A design that meets the
    goal is then moved until it has that much to spare, and rounded anew.
    """
    mapping, vector = design.mapping, design.vector
    problem = formulation.keeping(mapping, design, ALLOWED_LOSS / 8)
    score, modes = problem.score_and_modes(vector)
    if not len(vector) or not score.acceptable:
        return Candidate(mapping, mapping.rounded(vector))
    level = modes.least_margin(formulation.enough)
    kept, tries = with_floor(problem, level), list[Floats]()
    for _ in range(_MOST_MOVES if score.goal_met else 1):
        if tries:
            written = problem.score_and_modes(mapping.rounded(vector))[1].least_margin(formulation.enough)
            level += max(formulation.enough - written, NEGLIGIBLE)
            roomier = formulation.cheapest(problem, Departure(design.vector), level)
            vector = searcher.search("Making room for rounding", roomier, mapping, vector, QUICK, False)
        tries.append(mapping.rounded(vector))
        for _ in range(_MOST_NUDGES):
            model = kept.local_model(tries[-1])
            if model.score.acceptable:
                return Candidate(mapping, tries[-1])
            tries.append(_nudged(mapping, model, tries[-1]))
    plain = formulation.problem(mapping)
    return Candidate(mapping, min(tries, key=lambda each: plain.score(each).rank))


def _nudged(mapping: ParameterMap, model: LocalModel, vector: Floats) -> Floats:
    """The vector after a few changes of a last digit, each the one that the slopes say mends most."""
    rules, slopes, vector = model.values[model.is_rule], model.slopes[model.is_rule], vector.copy()
    for _ in range(_MOST_NUDGES):
        units = 10 ** (np.floor(np.log10(np.abs(vector) + 1e-300)) + 1 - mapping.digits)
        neighbours = np.array([mapping.rounded(vector + count * units) for count in (-3, -1, 1, 3)])
        after = rules[:, None, None] + slopes[:, None] * (neighbours - vector)
        broken = np.maximum(0, CUSHION / 10 - after).sum(axis=0)
        way, entry = np.unravel_index(broken.argmin(), broken.shape)
        if broken[way, entry] >= np.maximum(0, CUSHION / 10 - rules).sum():
            break
        rules, vector[entry] = after[:, way, entry], neighbours[way, entry]
    return vector
