"""Modes that hardly move. When one caps the margin, the others still deserve to reach the goal."""

from dataclasses import dataclass, replace

import numpy as np

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.design import goal as goals
from psstune.design.formulation import Candidate, Formulation
from psstune.design.open_loop import Mobility
from psstune.design.rules import track_modes
from psstune.study.schema import Goal
from psstune.tuning.critical_outages import Reviewer
from psstune.tuning.searcher import Effort, Searcher

_BARELY = 0.35  # of the shift that it needs; a mode that moved less, though the search pulled at it, is stuck
_AT_THE_LEVEL = 0.05
_GIVE = 0.01  # the share of a stuck mode's margin that may go to help the other modes
_THERE = 0.97  # a margin that `squares` leaves when it pulls against a mode that cannot get there
_MOST_EVALUATIONS = 1_200


def hardly_moved(goal: Goal, opened: Mobility, modes: Complexes, level: float) -> tuple[Indices, Indices]:
    """Which closed-loop modes miss the goal as they can hardly be moved, and which open ones they were.

    Either that was to be expected, or they hold the margin at `level` and yet have barely moved.
    """
    terms = goals.mode_margins(goal, modes)
    old, new = track_modes(opened.values, _BARELY * opened.needed, modes, terms < 1)
    stuck = opened.doubtful[old] | (terms[new] < level + _AT_THE_LEVEL)
    return new[stuck], old[stuck]


@dataclass(frozen=True)
class _Stall:
    level: float  # the margin of the modes that are not held
    modes: list[Mobility]  # by scenario, those that have hardly moved, as was to be expected
    unaided: float  # the margin without stabilizers of those at that level; infinite if there is none
    others: float  # the margin without any that have hardly moved
    worst: float  # and with every mode
    squares: float


def _stall(formulation: Formulation, vector: Floats) -> _Stall:
    goal, (score, found) = formulation.goal, formulation.problem().score_and_modes(vector)
    level, stalled, unaided, others = -score.objective, [], np.inf, np.inf
    for number, opened in enumerate(formulation.loops):
        modes = found.values[found.counted & (found.scenario == number)]
        (new, old), margins = hardly_moved(goal, opened.modes, modes, level), goals.mode_margins(goal, modes)
        holding = old[np.abs(margins[new] - level) < _AT_THE_LEVEL]
        unaided = goals.mode_margins(goal, opened.modes.values[holding]).min(initial=unaided)
        others = np.delete(margins, new).min(initial=others)
        slow = opened.modes.only(np.isin(np.arange(len(opened.modes.values)), old) & opened.modes.doubtful)
        stalled.append(replace(slow, largest_shift=slow.needed / 3))
    every = found.values[found.in_band]
    return _Stall(level, stalled, unaided, others, goals.margin(goal, every), goals.squares(goal, every))


def is_stalled(formulation: Formulation, vector: Floats) -> bool:
    return formulation.goal.objective == "margin" and bool(np.isfinite(_stall(formulation, vector).unaided))


def with_others_lifted(
    formulation: Formulation, searcher: Searcher, reviewer: Reviewer, vector: Floats
) -> Floats:
    """Hold the stalled modes where they are, and lift the rest.

    If that keeps the rest down, the stalled modes' small gain is given up. But all the rest must then reach
    the goal, or else a weaker mode must cap the margin anyway, and the modes be better as a whole.
    """
    if not searcher.left or not is_stalled(formulation, vector):
        return vector
    mapping, stall = formulation.mapping, _stall(formulation, vector)
    present = -np.inf if formulation.start is None else _stall(formulation, formulation.start).worst

    def lifted(start: Floats, floor: float, share: float) -> tuple[Floats, _Stall]:
        problem = formulation.lifting_problem(stall.modes, min(max(floor, present), stall.level - 1e-6))
        found = searcher.search(
            "Improving the other modes", problem, mapping, start, Effort(share, 0.5, _MOST_EVALUATIONS), False
        )
        return found, _stall(formulation, found)

    floor = stall.level - _GIVE * abs(stall.level)
    best, held = lifted(vector, floor, 0.5)
    keeps_others_down, is_capped_anyway = held.others < _THERE, held.worst < stall.unaided
    if stall.unaided < floor and (keeps_others_down or is_capped_anyway):
        freed, after = lifted(best, stall.unaided, 1.0)
        if (keeps_others_down and after.others >= _THERE) or (
            is_capped_anyway and after.squares < held.squares
        ):
            best, floor = freed, stall.unaided
    if not reviewer.has_outages:
        return best
    old, new = (reviewer.review(Candidate(mapping, each)).overall for each in (vector, best))
    allowed = old.objective + stall.level - floor + _GIVE * abs(stall.level)
    return best if new.acceptable >= old.acceptable and new.objective <= allowed else vector
