"""Holds the search's model against the full one, and picks the outages and ways that it has yet to see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from psstune.base.arrays import Complexes
from psstune.base.errors import ConfirmationError, InputError
from psstune.design import goal as goals
from psstune.design.formulation import Candidate, Formulation, Rules
from psstune.design.limits import LIMIT_KEYS
from psstune.design.mapping import ParameterMap
from psstune.design.open_loop import OpenLoop, SmallLoop, open_loop
from psstune.design.tracking import SAME_MODE
from psstune.linear.feedback.reduction import least_fitted_damping
from psstune.linear.spectra.eigen import damping_ratios, in_band, polished
from psstune.linear.spectra.modes import AGREEMENT, FITTED_AGREEMENT, largest_mismatch
from psstune.optimizers.interface import Score
from psstune.reviewing.examination import Examination, Judged
from psstune.reviewing.examiner import Examiner
from psstune.simulator.grid.case import Case
from psstune.study.schema import Goal, Scenario

_DAMPING_TOLERANCE = 4e-4  # the error in the damping ratio of a large grid's mode that a search allows for
_MOST_SUSPECTS = 12  # that are scored in full
_MOST_NEW_OUTAGES = 4  # in a round, as each one slows the search


@dataclass(frozen=True)
class InPlay:
    """A design on the full model, in the scenarios that the search has."""

    score: Score
    strays: bool  # the small model's eigenvalues do, from the full one's
    was_misled: bool  # the small model promised more than the full one gives


def model_mismatch(goal: Goal, searched: Complexes, true: Complexes, is_fitted: bool) -> float:
    """How far the eigenvalues of the search's model are from the true ones, in 1/s.

    A fitted model merges the well-damped modes, so it is held only to the weak ones and the weakest.
    """
    if not is_fitted:
        return largest_mismatch(searched, true, goal.band_hz)
    true = true[in_band(true, goal.band_hz)]
    margins = goals.mode_margins(goal, true)
    is_weak = goals.weak_region(goal).holds(true) & (damping_ratios(true) < goals.STEP_DAMPING)
    distances = np.abs(true[is_weak | (margins == margins.min(initial=np.inf)), None] - searched)
    return float(distances[linear_sum_assignment(distances)].max(initial=0))


def confirmed_mismatch(
    formulation: Formulation, searched: Mapping[str, Complexes], examination: Examination
) -> tuple[float, list[str]]:
    """Give how far the eigenvalues that the search scored are from ANDES's, and fail if that is too far.

    A fitted model that strays only makes the settings less good than they could be, so it gets a warning.
    """
    loops = zip(formulation.scenarios, formulation.small, strict=True)
    fitted, largest, remarks = {scenario.name for scenario, each in loops if each.is_approximate}, 0.0, []
    for judged in (each for each in examination.judged if each.scenario.name in searched):
        name, true = judged.scenario.name, judged.found.spectrum
        if true.listed_below is not None and name not in fitted:
            continue
        mismatch = model_mismatch(formulation.goal, searched[name], true.eigenvalues, name in fitted)
        if name not in fitted and not mismatch <= AGREEMENT:
            raise ConfirmationError(
                f"In scenario '{name}' the search's modes and ANDES's differ by {mismatch:.2g}, "
                f"which is more than {AGREEMENT:g}, so the settings are not confirmed."
            )
        if mismatch > max(largest, FITTED_AGREEMENT):
            remarks = [
                f"In scenario '{name}' the search's small model is {mismatch:.2g} 1/s off ANDES's modes. "
                "The figures are ANDES's, but better settings may exist."
            ]
        largest = max(largest, mismatch)
    return largest, remarks


def _lenient_rules(formulation: Formulation) -> Rules:
    """An immovable mode is no fault of a design, however weak an outage makes it."""
    return replace(formulation.rules, immovable_floor=-np.inf)


def _checks(formulation: Formulation, design: Candidate) -> list[tuple[Score, Score, bool]]:
    is_large = any(loop.full.region for loop in formulation.loops)
    loops = list(zip(formulation.loops, formulation.small, strict=True))
    label = "Checking on the full model" if is_large else ""
    return formulation.workers.map(_checked, (_lenient_rules(formulation), design), loops, label, is_large)


def model_strays(formulation: Formulation, design: Candidate) -> bool:
    """Tell whether the small model's eigenvalues stray from the full one's."""
    return any(strays for _, _, strays in _checks(formulation, design))


class ModelCheck:
    def __init__(self, formulation: Formulation, examiner: Examiner, stop_at_goal: bool) -> None:
        self._formulation, self._examiner = formulation, examiner
        self._stop_at_goal, self._workers = stop_at_goal, examiner.workers
        self.has_outages = bool(examiner.setup.goal_outages)

    @property
    def has_more_to_see(self) -> bool:
        """Tell whether the goal covers outages or ways that the search does not have from its start."""
        return self.has_outages or self._formulation.lacks_ways

    def in_play(self, design: Candidate) -> InPlay:
        scores, promises, strayed = zip(*_checks(self._formulation, design), strict=True)
        score, promised = self._together(scores), self._together(promises)
        is_worse = (
            score.objective - promised.objective > 2 * goals.NEGLIGIBLE * abs(promised.objective) + 1e-6
        )
        is_enough = score.goal_met and self._stop_at_goal
        return InPlay(score, any(strayed), (is_worse and not is_enough) or score.falls_short_of(promised))

    def beyond(self, design: Candidate, in_play: Score) -> tuple[Score, list[Scenario]]:
        """Give the design's score with every outage and way, and those that should join the search."""
        outcome = in_play, list[Scenario]()
        for found in (
            self._examiner.in_stages(design.settings, self._formulation.scenarios)
            if self.has_more_to_see
            else ()
        ):
            if (outcome := self._scored(design, in_play, self._suspects(found)))[1]:
                break
        return outcome

    def _scored(
        self, design: Candidate, in_play: Score, suspects: Sequence[Scenario]
    ) -> tuple[Score, list[Scenario]]:
        task = partial(_under_outage, self._formulation.mapping, _lenient_rules(self._formulation), design)
        outcomes = self._examiner.setup.try_each(task, suspects, self._workers, "Scoring the weakest outages")
        solved = [
            (*outcome, each)
            for outcome, each in zip(outcomes, suspects, strict=True)
            if not isinstance(outcome, InputError)
        ]
        return self._together([in_play, *(score for score, _, _ in solved)]), self._critical(in_play, solved)

    def _suspects(self, examination: Examination) -> list[Scenario]:
        """Choose those that fail a check, or are weaker than any in play, by the modes that can be moved."""
        formulation, goal = self._formulation, self._formulation.goal
        immovable = np.concatenate([loop.modes.immovable(goal).values for loop in formulation.loops])

        def margin(judged: Judged) -> float:
            values = np.array([mode.eigenvalue for mode in judged.found.targeted], complex)
            gaps = np.abs(values[:, None] - immovable).min(axis=1, initial=np.inf)
            return goals.margin(goal, values[gaps > SAME_MODE * np.abs(values)])

        names = {each.name for each in formulation.scenarios}
        least = min(margin(each) for each in examination.judged if each.scenario.name in names)
        bar = 1 if self._stop_at_goal or goal.objective == "squares" else least
        ranks = [
            (
                min(
                    [
                        margin(each) / bar - 1 if bar > 0 else margin(each) - bar,
                        *(c.room for c in each.checks if c.key in LIMIT_KEYS and c.result == "fail"),
                    ]
                ),
                number,
            )
            for number, each in enumerate(examination.judged)
            if each.scenario.name not in names
        ]
        return [
            examination.judged[number].scenario for room, number in sorted(ranks)[:_MOST_SUSPECTS] if room < 0
        ]

    def _together(self, scores: Sequence[Score]) -> Score:
        adds_up = self._formulation.goal.objective == "squares"
        objective = (sum if adds_up else max)(score.objective for score in scores)
        return Score(
            objective, all(each.acceptable for each in scores), all(each.goal_met for each in scores)
        )

    def _critical(self, in_play: Score, solved: Sequence[tuple[Score, complex, Scenario]]) -> list[Scenario]:
        # Squares add up over the scenarios, so any outage that misses the goal has something to add.
        adds_up = self._formulation.goal.objective == "squares"
        bar = goals.NEGLIGIBLE * abs(in_play.objective) + (0 if adds_up else in_play.objective)
        chosen: list[tuple[Scenario, complex]] = []
        for score, mode, outage in sorted(solved, key=lambda each: each[0].rank, reverse=True):
            is_critical = score.falls_short_of(in_play) or score.objective > bar
            # Lines in series give one weak mode twice, and each scenario more slows the search.
            is_new = not any(abs(mode - other) < SAME_MODE * abs(mode) for _, other in chosen)
            if is_critical and is_new and not (score.goal_met and self._stop_at_goal):
                chosen.append((outage, mode))
        return [outage for outage, _ in chosen[:_MOST_NEW_OUTAGES]]


def _checked(shared: tuple[Rules, Candidate], loops: tuple[OpenLoop, SmallLoop]) -> tuple[Score, Score, bool]:
    """The score on the full model, the score that the small one promised, and whether that one strays."""
    (rules, design), (opened, small) = shared, loops
    promised, modes = rules.problem(design.mapping, [("", opened)], [small]).score_and_modes(design.vector)
    if not opened.full.region:
        score, true = _on_full_model(shared, opened)
        mismatch = model_mismatch(rules.goal, modes.values, true, small.is_approximate)
        return score, promised, not mismatch <= (FITTED_AGREEMENT if small.is_approximate else AGREEMENT)
    return promised, promised, _strays_in_large_grid(design, opened, modes.values[modes.oscillates])


def _strays_in_large_grid(design: Candidate, opened: OpenLoop, modelled: Complexes) -> bool:
    """Only the weak modes that the loop has moved are followed. The verdict searches for all."""
    region, controller = opened.full.weak_region, design.mapping.controller
    weak = modelled[region.holds(modelled)]
    moved = weak[np.abs(weak[:, None] - opened.poles.poles).min(axis=1, initial=np.inf) > AGREEMENT]
    realization = controller.state_space(design.mapping.values(design.vector))
    true = polished(controller.close_sparse(opened.full.system, realization), moved)

    def lacks(values: Complexes, others: Complexes) -> bool:
        values = values[~(damping_ratios(values) >= 0.99 * least_fitted_damping(region, values))]
        gaps = np.abs(values[:, None] - others).min(axis=1, initial=np.inf)
        return not np.all(gaps <= _DAMPING_TOLERANCE * np.abs(values))

    return lacks(moved, true) or lacks(true, modelled)


def _on_full_model(shared: tuple[Rules, Candidate], loop: OpenLoop) -> tuple[Score, Complexes]:
    rules, design = shared
    score, modes = rules.problem(design.mapping, [("", loop)]).score_and_modes(design.vector)
    return score, modes.values


def _under_outage(
    mapping: ParameterMap, rules: Rules, design: Candidate, case: Case
) -> tuple[Score, complex]:
    """The score, and the weakest mode."""
    score, values = _on_full_model((rules, design), open_loop(mapping, rules.goal, case))
    modes = values[in_band(values, rules.goal.band_hz)]
    return score, complex(modes[np.argmin(goals.mode_margins(rules.goal, modes))]) if len(modes) else 0
