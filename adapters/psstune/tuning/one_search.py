"""A run that is one call of the optimizer, as a paper's is. `tune` and `compare` share it, and so agree."""

import numpy as np

from psstune.design.formulation import Candidate, Formulation
from psstune.design.goal import ALLOWED_LOSS
from psstune.linear.feedback.reduction import FULL
from psstune.optimizers.gradient import Gradient
from psstune.optimizers.search import Search
from psstune.tuning.assessment import Objective, landscape
from psstune.tuning.model_check import model_strays
from psstune.tuning.rounding import as_written, within_limits
from psstune.tuning.searcher import TUNING, USUAL, Searcher

_LIFTING_EVALUATIONS = 90


def refine_for(formulation: Formulation, design: Candidate, finest: int = FULL) -> None:
    """Refine the search's model until it agrees with the full one at this design."""
    while formulation.level < finest and model_strays(formulation, design):
        formulation.refine()


def prepare(formulation: Formulation) -> None:
    """Make a fitted model good enough at the start, as there is no second search to make up for it."""
    if formulation.is_approximate:
        refine_for(formulation, Candidate(formulation.mapping, formulation.design.vector), FULL - 1)


def best_for_objective(
    formulation: Formulation,
    searcher: Searcher,
    objective: Objective | None,
    start: Candidate | None,
    effort: float,
) -> Candidate:
    mapping = formulation.mapping
    if start is None and formulation.start is not None:
        start = Candidate(mapping, formulation.start)
    inside = formulation.within_device_limits(start).vector if start else None
    problem = landscape(formulation, objective)
    if objective:
        searcher.mark(problem, formulation.design.vector)
    vector = searcher.search(TUNING, problem, mapping, inside, effort, searcher.stops_at_goal, is_last=True)
    return within_limits(formulation, Candidate(mapping, vector))


def one_search(
    formulation: Formulation, searcher: Searcher, objective: Objective | None
) -> tuple[Candidate, Candidate]:
    """Give the optimizer's best candidate as it is written, and as it was found."""
    best = best_for_objective(formulation, searcher, objective, None, USUAL)
    searcher.finish()
    if not formulation.is_approximate:
        refine_for(formulation, best)
    return as_written(formulation, searcher, _with_others_lifted(formulation, best)), best


def _with_others_lifted(formulation: Formulation, best: Candidate) -> Candidate:
    """Give the other modes their target where the weakest is stuck, as the margin heeds that one alone.

    One descent does it. It is dropped if it would move the weakest, so it cannot flatter an optimizer.
    """
    score = formulation.score(best)
    if not formulation.may_stall or score.goal_met or not score.acceptable or not len(best.vector):
        return best
    problem = formulation.lifting(best, ALLOWED_LOSS / 4)
    search = Search(problem, _LIFTING_EVALUATIONS, True, best.vector)
    search.run(Gradient(descents=1), np.random.default_rng(0))
    assert search.best is not None
    lifted = Candidate(best.mapping, search.best)
    is_stuck = formulation.least_damping(lifted) < formulation.least_damping(best) + ALLOWED_LOSS / 4
    is_worth_it = search.best_score.objective < 0.9 * problem.score(best.vector).objective
    return lifted if search.best_score.acceptable and is_stuck and is_worth_it else best
