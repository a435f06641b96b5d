"""The critical outages: those that a search has yet to see, to meet its goal under all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from psstune.base.arrays import Floats
from psstune.base.errors import InputError
from psstune.design import goal as goals
from psstune.design.formulation import Formulation, closed_band_modes, open_loop, problem_on
from psstune.design.mapping import ParameterMap
from psstune.design.setup import Setup
from psstune.optimizers.interface import Score
from psstune.running.workers import Workers
from psstune.simulator.case import Case
from psstune.study.schema import Goal, Scenario

_MOST_AT_ONCE = 4
_NO_WORSE = 0.003  # as a share of the objective
_SAME_MODE = 0.03  # as a share of the eigenvalue


@dataclass(frozen=True)
class Review:
    critical_outages: list[Scenario]
    in_play: Score  # on the full model of the scenarios that the search saw
    overall: Score  # and with every outage


def review(
    formulation: Formulation,
    setup: Setup,
    outages: Sequence[Scenario],
    vector: Floats,
    stop_at_goal: bool,
    workers: Workers,
) -> Review:
    in_play = formulation.problem(full=True).score(vector)
    waiting = [outage for outage in outages if outage not in formulation.scenarios]
    task = partial(_score_and_worst_mode, formulation.mapping, formulation.goal, vector)
    solved = [
        (*outcome, outage)
        for outcome, outage in zip(
            setup.try_each(task, waiting, workers, "Screening outages"), waiting, strict=True
        )
        if not isinstance(outcome, InputError)
    ]
    solved.sort(key=lambda each: each[0].rank, reverse=True)
    # Squares add up over the scenarios, so any outage that misses the goal has something to add.
    adds_up = formulation.goal.objective == "squares"
    bar = _NO_WORSE * abs(in_play.objective) + (0 if adds_up else in_play.objective)
    chosen: list[tuple[Scenario, complex]] = []
    for score, mode, outage in solved:
        is_critical = score.falls_short_of(in_play) or score.objective > bar
        # Lines in series give one weak mode twice, and each scenario more slows the search.
        is_new = not any(abs(mode - other) < _SAME_MODE * abs(mode) for _, other in chosen)
        if is_critical and is_new and not (score.goal_met and stop_at_goal):
            chosen.append((outage, mode))
    scores = [in_play, *(score for score, _, _ in solved)]
    objective = (sum if adds_up else max)(score.objective for score in scores)
    overall = Score(objective, all(s.acceptable for s in scores), all(s.goal_met for s in scores))
    return Review([outage for outage, _ in chosen[:_MOST_AT_ONCE]], in_play, overall)


def _score_and_worst_mode(
    mapping: ParameterMap, goal: Goal, vector: Floats, case: Case
) -> tuple[Score, complex]:
    loop = open_loop(mapping, goal, case)
    modes = closed_band_modes(mapping, goal, loop.full, vector)
    worst = modes[np.argmin(goals.mode_margins(goal, modes))] if len(modes) else 0
    return problem_on(mapping, goal, [loop], [loop.full]).score(vector), complex(worst)
