"""Keeps the present settings of existing devices, where the search found nothing better."""

from psstune.design.formulation import Formulation
from psstune.reviewing.examination import Examination
from psstune.reviewing.examiner import Examiner
from psstune.study.schema import Goal
from psstune.study.settings import Settings

KEPT = "Nothing within the bounds scored better than the present settings, so those are the result."


def better_settings(formulation: Formulation, examiner: Examiner, searched: Settings) -> Settings:
    """Give the search's settings, or the present ones, which may lie outside its bounds."""
    goal, sites = formulation.goal, formulation.mapping.sites
    present = tuple(site.fixed_at(site.present.values).template for site in sites if site.present)
    if len(present) < len(sites) or present == searched or not goal.is_on_modes:
        return searched
    found = examiner.for_search(searched)
    if found.margin >= 1 and not found.breaks_a_limit and goal.prefer != "margin":
        return searched
    if goal.prefer == "phase" and formulation.attainable.obstacles:
        return searched
    kept = examiner.for_search(present)
    return present if _wins(goal, kept, found) else searched


def _wins(goal: Goal, present: Examination, searched: Examination) -> bool:
    if goal.prefer == "phase" and present.breaks_a_limit:  # the limits come first then
        return False
    if present.breaks_a_limit == searched.breaks_a_limit:
        return searched.objective > present.objective + 1e-6
    return not present.breaks_a_limit and (goal.prefer == "margin" or searched.objective > present.objective)
