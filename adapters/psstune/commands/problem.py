"""`problem`: a study's optimization problem, for an optimizer of the user's."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psstune.base.arrays import Floats
from psstune.commands.loading import load_study
from psstune.design.formulation import Formulation
from psstune.design.setup import set_up
from psstune.optimizers.scaling import RatioScale
from psstune.optimizers.search import checked_batch, scores_of
from psstune.running.workers import Workers
from psstune.study.reader import StudySource
from psstune.study.settings import Setting, Settings
from psstune.tuning.assessment import Assessor, landscape


class Problem:
    """Bounds, an objective to minimize, its gradient, and the way from a vector to settings.

    The objective is minus the margin, the sum of squares or the ITAE, plus a penalty where the guard or one
    of the goal's limits is broken. `assess` gives figures without any penalty.
    """

    def __init__(self, formulation: Formulation) -> None:
        self._searched = searched = landscape(formulation, None)
        self._mapping, self._assessor = formulation.mapping, Assessor.of(formulation)
        self.names = self._mapping.names  # of a vector's entries, such as "K:31"
        self.lower, self.upper = self._mapping.lower.copy(), self._mapping.upper.copy()
        self.bounds = list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))
        self.scale = RatioScale(self.lower.copy(), self.upper.copy())
        self.design = searched.design

    def evaluate(self, candidates: ArrayLike) -> Any:
        """Give the objective: an array for a batch of rows, or a number for one vector."""
        objectives = np.array(
            [each.objective for each in scores_of(self._searched, self._checked(candidates))]
        )
        return float(objectives[0]) if np.ndim(candidates) == 1 else objectives

    def assess(self, candidates: ArrayLike) -> Any:
        """Give an `Assessment` of one vector, or a list of them for a batch of rows."""
        assessments = self._assessor.assess(self._checked(candidates))
        return assessments[0] if np.ndim(candidates) == 1 else assessments

    def gradient(self, vector: ArrayLike) -> tuple[float, Floats]:
        """Give the objective and its gradient, as `scipy.optimize.minimize(..., jac=True)` takes them."""
        model = self._searched.local_model(self._checked(vector)[0])
        return model.score.objective, model.gradient

    def settings(self, vector: ArrayLike) -> tuple[Setting, ...]:
        return self._mapping.settings(self._checked(vector)[0])

    def vector(self, settings: Settings) -> Floats:
        return self._mapping.vector(settings)

    def _checked(self, candidates: ArrayLike) -> Floats:
        return checked_batch(candidates, self._mapping.lower, self._mapping.upper)


def problem(study: StudySource) -> Problem:
    """Give the study's optimization problem, to hand to SciPy or to an optimizer of your own."""
    with Workers(1) as pool:
        return Problem(Formulation(set_up(load_study(study)), pool, is_final=True))
