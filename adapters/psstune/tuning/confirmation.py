"""Puts settings into ANDES as real devices, and holds the search's models against what it finds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from psstune.analysis.modal import BothWays, both_ways
from psstune.analysis.screening import OutageSpectrum, Screening, likely_worst, outage_words, screening_of
from psstune.base.arrays import Complexes
from psstune.base.errors import ConfirmationError, DivergenceError, InputError, IslandError
from psstune.design import goal as goals
from psstune.design.formulation import Formulation
from psstune.design.limits import observations
from psstune.design.limits.base import Check, Limit
from psstune.design.limits.phase import Phase
from psstune.design.mapping import ParameterMap
from psstune.design.open_loop import open_plant, studied_loop
from psstune.design.setup import Setup
from psstune.design.trial import Conditions, Trial
from psstune.linear.feedback.closed_loop import ClosedLoop
from psstune.linear.spectra.modes import AGREEMENT, FITTED_AGREEMENT, largest_mismatch
from psstune.review.stabilizer_margins import (
    OutsideLoop,
    close_outside,
)
from psstune.running.workers import Workers
from psstune.simulator.grid.case import Case
from psstune.simulator.grid.stabilizers import with_settings
from psstune.simulator.small_signal.spectrum import AsGiven, case_spectrum
from psstune.study.schema import Goal, Scenario
from psstune.study.settings import Settings
from psstune.tuning.model_check import model_mismatch


@dataclass(frozen=True)
class Confirmed:
    """One scenario with the settings in it."""

    andes: BothWays
    outside: OutsideLoop
    checks: Sequence[Check]


def confirm_scenario(
    mapping: ParameterMap, goal: Goal, limits: Sequence[Limit], is_studied: bool, case: Case
) -> Confirmed:
    """A scenario that `is_studied` has had its open loop solved, for the search."""
    listed, tuned = goals.tuning_listing(goal), with_settings(case, mapping.settings(np.empty(0)))
    andes = both_ways(listed, tuned, AsGiven.of(case, listed, mapping.generators) if is_studied else None)
    as_given = case_spectrum(listed, case).modes if goal.modes == "own" else ()
    plant = open_plant(mapping, case)
    observed = observations(goal, mapping, plant)
    known = (andes, studied_loop(mapping, goal, plant, case)) if is_studied else None
    outside = close_outside(mapping, goal, plant, observed.get(Phase.KEY), known)
    conditions = Conditions("", outside.exemptions, observed)
    closed = ClosedLoop(andes.eigenvalues, outside.form)
    trial = Trial(goal, mapping, np.empty(0), [conditions], [closed], [(andes.modes, as_given)])
    return Confirmed(
        andes, replace(outside, form=None), [each for limit in limits for each in limit.checks(trial)]
    )


def confirm_outages(
    setup: Setup, settings: Settings, confirm: partial[Confirmed], intact: Sequence[str], workers: Workers
) -> tuple[Screening | None, list[tuple[Scenario, Confirmed]], list[str]]:
    """The table of outages, those that were solved, and a complaint if one solves and yet has no modes."""
    if not (outages := setup.goal_outages):
        return None, [], []
    chosen, estimates = likely_worst(setup.with_settings(settings), outages, workers)
    outcomes, solved = dict(estimates), list[tuple[Scenario, Confirmed]]()
    for outage, each in zip(
        chosen, setup.try_each(confirm, chosen, workers, "Screening outages"), strict=True
    ):
        if isinstance(each, InputError):
            outcomes[outage.contingency] = each
        else:
            andes = each.andes
            outcomes[outage.contingency] = OutageSpectrum(
                andes.eigenvalues, andes.shown_stable, andes.warnings
            )
            solved.append((outage, each))
    causes = {
        contingency: each.cause
        for contingency, each in outcomes.items()
        if isinstance(each, InputError) and not isinstance(each, IslandError | DivergenceError)
    }
    unjudged = [
        f"The goal cannot be shown with {outage_words(list(causes))}; with {first.name}, {cause}."
        for first, cause in list(causes.items())[:1]
    ]
    return screening_of(outcomes, setup.study.goal.band_hz, intact), solved, unjudged


def agreement(
    formulation: Formulation, found: Sequence[tuple[Scenario, Confirmed]], searched: Mapping[str, Complexes]
) -> tuple[float, list[str]]:
    """Holds two models against ANDES: the one that the search scored, and the one behind the margins.

    A fitted model that strays only makes the settings less good than they could be, so it gets a warning.
    """
    goal, largest, remarks = formulation.goal, 0.0, []
    fitted = {
        name
        for (name, _), each in zip(formulation.named_loops, formulation.small, strict=True)
        if each.is_approximate
    }
    for scenario, each in found:
        name, true = scenario.name, each.andes.eigenvalues
        region = goals.weak_region(goal) if each.outside.region or each.andes.listed_below else None
        if (exact := each.outside.fit_error) is None:
            exact = largest_mismatch(each.outside.eigenvalues, true, goal.band_hz, region)
        scored = model_mismatch(goal, searched[name], true, name in fitted) if name in searched else 0.0
        if not (mismatch := exact if name in fitted else max(exact, scored)) <= AGREEMENT:
            raise ConfirmationError(
                f"In scenario '{name}' the search's modes and ANDES's differ by {mismatch:.2g}, "
                f"which is more than {AGREEMENT:g}, so the settings are not confirmed."
            )
        if scored > max(largest, FITTED_AGREEMENT):
            remarks = [
                f"In scenario '{name}' the search's small model is {scored:.2g} 1/s off ANDES's modes. "
                "The figures are ANDES's, but better settings may exist."
            ]
        largest = max(largest, exact, scored)
    return largest, remarks
