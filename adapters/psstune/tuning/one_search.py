"""A run that is one call of the optimizer, as a paper's is. `tune` and `compare` share it, and so agree."""

from psstune.design.formulation import Candidate, Formulation
from psstune.linear.feedback.reduction import FULL
from psstune.tuning.assessment import Objective, landscape
from psstune.tuning.model_check import model_strays
from psstune.tuning.rounding import as_written, within_limits
from psstune.tuning.searcher import TUNING, USUAL, Searcher


def refine_for(formulation: Formulation, design: Candidate) -> None:
    """Refine the search's model until it agrees with the full one at this design."""
    while formulation.level < FULL and model_strays(formulation, design):
        formulation.refine()


def prepare(formulation: Formulation) -> None:
    """Make a fitted model good enough at the start, as there is no second search to make up for it."""
    if formulation.is_approximate:
        refine_for(formulation, Candidate(formulation.mapping, formulation.design.vector))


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
    vector = searcher.search(TUNING, problem, mapping, inside, effort, searcher.stops_at_goal, is_last=True)
    return within_limits(formulation, Candidate(mapping, vector))


def one_search(
    formulation: Formulation, searcher: Searcher, objective: Objective | None
) -> tuple[Candidate, Candidate]:
    """Give the optimizer's best candidate as it is written, and as it was found."""
    best = best_for_objective(formulation, searcher, objective, None, USUAL)
    searcher.finish()
    refine_for(formulation, best)
    return as_written(formulation, searcher, best), best
