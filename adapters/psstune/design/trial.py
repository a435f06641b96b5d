"""One set of stabilizer values, tried in some scenarios. Limits and objectives read from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psstune.base.arrays import Complexes, Floats, Indices
from psstune.design.mapping import ParameterMap
from psstune.design.tracking import Classified, Exemptions, classify
from psstune.linear.feedback.closed_loop import ClosedLoop
from psstune.linear.spectra.modal_form import ModalForm
from psstune.linear.spectra.modes import Mode
from psstune.study.schema import Goal


@dataclass(frozen=True)
class Conditions:
    """What is known of a scenario before any values are tried."""

    name: str
    exemptions: Exemptions
    observed: Mapping[str, Complexes]  # what each limit took from the plant, by the limit's key


@dataclass(frozen=True)
class Trial:
    goal: Goal
    mapping: ParameterMap
    vector: Floats
    scenarios: Sequence[Conditions]
    closed: Sequence[ClosedLoop] = ()  # for each scenario; a limit on a device alone needs none
    # Only in a verdict: each scenario's modes from ANDES, with these values and in the case as given.
    confirmed: Sequence[tuple[Sequence[Mode], Sequence[Mode]]] = ()

    @cached_property
    def values(self) -> Floats:
        return self.mapping.values(self.vector)

    @cached_property
    def modes(self) -> Classified:
        spectra = [each.eigenvalues for each in self.closed]
        return classify(self.goal, spectra, [each.exemptions for each in self.scenarios])

    def eigenvalue_slopes(self, which: Indices) -> Complexes:
        """The derivatives of these of `modes` by every value. One outside the loop has none."""
        return self._all_slopes[which] if len(which) else np.zeros((0, len(self.values)), complex)

    @cached_property
    def _all_slopes(self) -> Complexes:
        """One pass over all the modes is quicker than one for each scenario and each limit."""
        modes, forms = self.modes, [each.form for each in self.closed if each.form]
        sizes = np.array([len(form.poles) for form in forms])
        in_loop = modes.position < sizes[modes.scenario]
        places = (np.cumsum(sizes) - sizes)[modes.scenario] + modes.position
        slopes = np.zeros((len(modes.values), len(self.values)), complex)
        slopes[in_loop] = self.mapping.controller.eigenvalue_derivatives(
            self.values, ModalForm.joined(forms), places[in_loop]
        )
        return slopes
