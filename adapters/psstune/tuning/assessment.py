"""What a candidate gives, in plain figures, and a search problem for any objective on those figures."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psstune.analysis.disturbances import copies_at_once, itaes
from psstune.base.arrays import Complexes, Floats
from psstune.base.errors import InputError
from psstune.design.formulation import Formulation, with_floor
from psstune.design.goal import NO_MODE_MARGIN
from psstune.design.problem import SURE_MARGIN, Problem
from psstune.design.setup import Setup
from psstune.linear.feedback.peak_gains import PeakGains
from psstune.linear.spectra.eigen import damping_ratios
from psstune.optimizers.interface import Design, Landscape, LocalModel, Score
from psstune.optimizers.quadratic_step import RULE_PRICE
from psstune.optimizers.scaling import RatioScale
from psstune.study.settings import Setting

_DIFFERENCE = 3e-3  # in the logarithm of a parameter; far above a simulation's noise
_CLEARANCE = 0.02  # of margin, as there are too few steps to close in on the targets from outside
_NO_VALUE = 1e6  # stands for an infinite objective, which many optimizers cannot take
_SMALL, _TOP = 1e-4, 12.0  # a step works on the logarithm of an objective's size, down to the first


@dataclass(frozen=True)
class Assessor:
    """Has all that it takes to assess candidates, and is small enough to go to the workers."""

    problem: Problem
    peak_gains: PeakGains
    setup: Setup

    @classmethod
    def of(cls, formulation: Formulation) -> "Assessor":
        return cls(formulation.problem(), formulation.peak_gains, formulation.setup)

    def assess(self, vectors: Floats) -> list["Assessment"]:
        """Give assessments that are all simulated side by side, when the ITAE of one is first read."""
        batch = _Batch(self.setup, [])
        batch.members += [Assessment(self, vector, batch) for vector in vectors]
        return batch.members


@dataclass
class _Batch:
    setup: Setup
    members: list["Assessment"]

    @cached_property
    def itaes(self) -> dict["Assessment", float]:
        stable = [each for each in self.members if each._is_stable]
        return dict(zip(stable, itaes(self.setup, [each.settings for each in stable]), strict=True))


class Assessment:
    """The figures of one candidate, over all of a study's scenarios. None has a penalty mixed in."""

    def __init__(self, assessor: Assessor, vector: Floats, batch: _Batch) -> None:
        self._assessor, self._batch = assessor, batch
        self._trial = assessor.problem.trial(vector, eigenvectors=False)

    @property
    def eigenvalues(self) -> dict[str, Complexes]:
        """All the eigenvalues of the closed loop, by scenario."""
        trial = self._trial
        return {
            each.name: loop.eigenvalues.copy()
            for each, loop in zip(trial.scenarios, trial.closed, strict=True)
        }

    @property
    def _targeted(self) -> Complexes:
        modes = self._trial.modes
        return modes.values[modes.targeted(self._trial.goal)]

    @property
    def damping_ratio(self) -> float:
        """The least of any mode in the band."""
        return float(damping_ratios(self._targeted).min(initial=1))

    @property
    def real_part(self) -> float:
        """The largest of any mode in the band, in 1/s."""
        return float(self._targeted.real.max(initial=-math.inf))

    @property
    def peak_gains(self) -> dict[str, float]:
        """Each stabilizer's largest output for a unit of speed, by generator."""
        mapping = self._trial.mapping
        gains = self._assessor.peak_gains.exact(mapping.controller, self._trial.values)
        return dict(zip(mapping.generators, gains.tolist(), strict=True))

    @cached_property
    def violation(self) -> float:
        """How far the guard and the limits are broken, which is 0 if all of them hold."""
        return self._assessor.problem.violation(self._trial)

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        return self._trial.mapping.exact_settings(self._trial.vector)

    @property
    def itae(self) -> float:
        """The sum over the study's disturbances. It is infinite if the grid is unstable, or loses step."""
        return self._batch.itaes.get(self, math.inf)

    @property
    def _is_stable(self) -> bool:
        return all(map(self._trial.modes.stable, range(len(self._trial.scenarios))))

    def __repr__(self) -> str:
        figures = (
            f"{name}={getattr(self, name):.4g}" for name in ("damping_ratio", "real_part", "violation")
        )
        return f"Assessment({', '.join(figures)})"


Objective = Callable[[Assessment], float]


def _itae(assessment: Assessment) -> float:
    return assessment.itae


@dataclass(frozen=True)
class Assessed:
    """Minimizes a function of the assessment within the rules. Its slopes come from differences."""

    assessor: Assessor
    objective: Objective
    rules: Problem  # whose own objective is not used
    steering: Problem  # the rules that a step keeps
    guide: Problem | None

    @property
    def lower(self) -> Floats:
        return self.rules.lower

    @property
    def upper(self) -> Floats:
        return self.rules.upper

    @property
    def design(self) -> Design | None:
        return self.rules.design

    @property
    def work(self) -> float:
        return self.rules.work

    def value(self, assessment: Assessment) -> float:
        value = self.objective(assessment)
        if not isinstance(value, numbers.Real) or math.isnan(value) or value == -math.inf:
            raise InputError(f"the objective must give a number to minimize, not {value!r:.60}")
        return float(value)

    def score_of(self, assessment: Assessment) -> Score:
        trial, value = assessment._trial, self.value(assessment)
        broken, margin = self.rules.violation(trial), trial.modes.least_margin(NO_MODE_MARGIN)
        acceptable = not broken and margin > 0 and value < math.inf
        value = value if value < math.inf else _NO_VALUE
        penalty = (1 + abs(value)) * RULE_PRICE * (broken + max(-margin, 0))
        return Score(value + penalty, acceptable, acceptable and margin >= SURE_MARGIN)

    def scores(self, vectors: Floats) -> list[Score]:
        return [self.score_of(each) for each in self.assessor.assess(vectors)]

    def score(self, vector: Floats) -> Score:
        return self.scores(vector[None])[0]

    def local_model(self, vector: Floats) -> LocalModel:
        scale = RatioScale(self.lower, self.upper)
        point = scale.to_point(vector)
        steps = np.minimum(_DIFFERENCE, (scale.upper - scale.lower) / 2)
        probes = scale.to_vector(point + np.diag(np.where(point + steps > scale.upper, -steps, steps)))
        moves, changes = np.diag(probes) - vector, list[float]()
        # Candidates that run together share their steps, so each group has the point itself among it.
        for group in np.array_split(
            probes, math.ceil(len(probes) / (copies_at_once(self.assessor.setup) - 1))
        ):
            here, *near = self.assessor.assess(np.vstack([vector, group]))
            value = self.value(here)
            changes += [self.value(each) - value for each in near]
        slopes = np.nan_to_num(np.array(changes) / moves, nan=0, posinf=0, neginf=0)
        return self._with_rules(
            self.steering.local_model(vector), self.score_of(here), min(value, _NO_VALUE), slopes
        )

    def _with_rules(self, linear: LocalModel, score: Score, value: float, slopes: Floats) -> LocalModel:
        """Give a model with the objective as its one term. Where that has none, the damping leads back."""
        if value == _NO_VALUE:
            return replace(linear, score=score, values=linear.values - _TOP * ~linear.is_rule, weights=None)
        rules, term = linear.is_rule, _TOP - math.asinh(value / _SMALL) / 2
        assert linear.slacks is not None
        broken = linear.slopes[rules & (linear.values < 0)].sum(axis=0)
        return LocalModel(
            score,
            slopes - (1 + abs(value)) * RULE_PRICE * broken,
            np.append(term, linear.values[rules]),
            np.vstack([-slopes / (2 * math.hypot(value, _SMALL)), linear.slopes[rules]]),
            np.append(False, rules[rules]),
            None,
            np.append(0, linear.families[rules]),
            np.append(1, linear.anchors[rules]),
            np.append(0, linear.slacks[rules]),
        )


def landscape(formulation: Formulation, objective: Objective | None) -> Landscape:
    """Give the problem of the study's objective, or of the caller's. The ITAE has the targets as rules."""
    goal, linear = formulation.goal, formulation.problem()
    if goal.is_on_modes:
        return linear
    if objective:
        return Assessed(Assessor.of(formulation), objective, linear, linear, None)
    if goal.objective == "custom":
        raise InputError(
            '"custom" is for objective=f in Python', "goal, objective", formulation.setup.study.source
        )
    rules, steering = (with_floor(linear, formulation.enough + room) for room in (0, _CLEARANCE))
    return Assessed(Assessor.of(formulation), _itae, rules, steering, linear)


def with_objective(setup: Setup, objective: Objective | None) -> Setup:
    """Give the setup with a goal that says whose objective it has."""
    if objective is None:
        return setup
    if not callable(objective):
        raise InputError(
            f"objective must be a function of an assessment, not {objective!r:.60}; a name goes under [goal]"
        )
    goal = setup.study.goal.model_copy(update={"objective": "custom"})
    return replace(setup, study=setup.study.model_copy(update={"goal": goal}))
