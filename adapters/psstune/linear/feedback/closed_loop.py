"""A loop of any size, closed through the stabilizers."""

from dataclasses import dataclass

import numpy as np

from psstune.base.arrays import Complexes, Floats
from psstune.linear.feedback.controller import Controller
from psstune.linear.feedback.loop import FullLoop, Loop
from psstune.linear.feedback.margins import Crossings, find_crossings
from psstune.linear.feedback.reduction import reduced
from psstune.linear.spectra.eigen import sparse_eigensystem
from psstune.linear.spectra.modal_form import ModalForm, modal_form

MARGINS_LEVEL = 1  # of the fit that a large loop's gain margins come from


@dataclass(frozen=True)
class ClosedLoop:
    eigenvalues: Complexes  # of a large loop, those in its region
    form: ModalForm | None  # as from `Controller.closed_modal_form`; of a large loop, without the signals
    is_complete: bool = True  # no part of that region was left unsearched
    known_crossings: Crossings | None = None  # in the place of a form

    @property
    def crossings(self) -> Crossings:
        if self.known_crossings:
            return self.known_crossings
        assert self.form
        return find_crossings(self.form)


def close_loop(
    controller: Controller, loop: Loop | FullLoop, realization: tuple[Floats, Floats], with_form: bool
) -> ClosedLoop:
    if isinstance(loop, FullLoop) and loop.region:
        closed = FullLoop(controller.close_sparse(loop.system, realization), loop.fixed, loop.region)
        if not with_form:
            found = sparse_eigensystem(closed.system, loop.region)
            return ClosedLoop(np.append(found.values, loop.fixed), None, found.is_complete)
        poles, found = closed.poles(loop.region.band_hz)
        small = reduced(closed, poles, np.ones(len(controller.chains)), MARGINS_LEVEL)
        return ClosedLoop(
            np.append(found.values, loop.fixed), modal_form(small.a, small.b, small.c), found.is_complete
        )
    dense = loop.dense() if isinstance(loop, FullLoop) else loop
    if not with_form:
        return ClosedLoop(controller.closed_eigenvalues(dense, realization), None)
    form = controller.closed_modal_form(dense, realization)
    return ClosedLoop(np.concatenate([form.poles, dense.fixed]), form)
