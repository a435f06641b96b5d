"""A small system's transfer matrix as a sum over its poles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from psstune.base.arrays import Complexes, Floats
from psstune.linear.spectra.eigen import dual_rows

_LARGEST_GROWTH = 1e9  # of the inputs, beyond which the eigenvectors are no basis


@dataclass(frozen=True)
class ModalForm:
    """outputs · diag(1 / (s − poles)) · inputs"""

    poles: Complexes
    inputs: Complexes
    outputs: Complexes

    @classmethod
    def joined(cls, forms: Sequence["ModalForm"]) -> "ModalForm":
        """The poles of several systems that have the same ports, one after another."""
        poles = np.concatenate([each.poles for each in forms])
        return cls(
            poles, np.vstack([each.inputs for each in forms]), np.hstack([each.outputs for each in forms])
        )


def modal_form(a: Floats, b: Floats, c: Floats) -> ModalForm:
    """Equal lags in series have no such form. Their terms are then left out, and the others stay exact."""
    poles, right = np.linalg.eig(a)
    try:
        inputs = np.linalg.solve(right, b)
    except np.linalg.LinAlgError:
        inputs = np.full(b.shape, np.inf)
    if not np.abs(inputs).max(initial=0) <= _LARGEST_GROWTH * np.abs(b).max(initial=0):
        poles, left, right = linalg.eig(a, left=True)
        inputs = dual_rows(poles, right, left.conj().T) @ b
    return ModalForm(poles.astype(complex), inputs.astype(complex), (c @ right).astype(complex))
