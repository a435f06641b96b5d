"""Chooses between a search's design and the present settings."""

from collections.abc import Sequence
from dataclasses import replace

from psstune.analysis.modal import ScenarioModes
from psstune.design.formulation import Candidate, Formulation
from psstune.design.setup import Setup
from psstune.running.workers import Workers
from psstune.tuning.verdict import Verdict, judge, margin_on


def final_verdict(
    setup: Setup,
    formulation: Formulation,
    design: Candidate,
    before: Sequence[ScenarioModes],
    workers: Workers,
) -> tuple[Verdict, list[str]]:
    """The search starts from the present values, but they may lie outside its bounds, and be better."""
    limits, is_restrained = formulation.terms.phase_limits, setup.study.goal.prefer != "margin"
    unable = limits.obstacles if limits else {}
    resting = [site.generator for site in design.mapping.sites if site.rests]
    verdict = judge(setup, design.mapping.settings(design.vector), before, workers, resting, unable)
    is_better = verdict.margin > margin_on(setup, [each for each in before if not each.check_only]) + 1e-6
    is_settled = (is_better and not verdict.broken_rules and setup.study.goal.objective == "margin") or (
        verdict.goal_met and is_restrained
    )
    present = [
        replace(
            site.template,
            values={**site.template.values, **{name: site.present.values[name] for name in site.ranges}},
        )
        for site in setup.sites
        if site.present
    ]
    if is_settled or len(present) < len(setup.sites) or len(resting) == len(present):
        return verdict, []
    kept = judge(setup, present, before, workers, formulation.mapping.generators * is_restrained, unable)
    if verdict.is_worse_than(kept) and (not is_restrained or verdict.objective > kept.objective):
        return kept, [
            "Nothing within the bounds scored better than the present settings, so those are the result."
        ]
    return verdict, []
