"""Turns the linearized equations  diag(T) dz/dt = J z + B u,  y = C z  into state-space form, exactly."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from psstune.base.arrays import Floats, Indices
from psstune.base.errors import InputError


@dataclass(frozen=True)
class Reduced:
    a: Floats
    b: Floats
    c: Floats
    d: Floats
    states: Indices  # which entries of z the states are


def eliminate_algebraic(
    jacobian: sparse.csr_array, time_constants: Floats, inputs: sparse.csr_array, outputs: sparse.csr_array
) -> Reduced:
    states, rows, unknowns = partition(jacobian, time_constants)
    algebraic, differential = jacobian[rows], jacobian[states]
    try:
        factors = splu(sparse.csc_array(algebraic[:, unknowns]))
    except (RuntimeError, ValueError):
        raise InputError(
            "the linearized equations are singular; look for a zero gain or time constant"
        ) from None
    response = -factors.solve(sparse.hstack([algebraic[:, states], inputs[rows]]).toarray())
    top = sparse.hstack([differential[:, states], inputs[states]]).toarray()
    top = (top + differential[:, unknowns] @ response) / time_constants[states, None]
    bottom = outputs[:, unknowns] @ response
    if not np.isfinite(top).all():
        raise InputError("the linearized equations are not finite; look for a zero reactance or gain")
    size = len(states)
    return Reduced(
        top[:, :size],
        top[:, size:],
        bottom[:, :size] + outputs[:, states].toarray(),
        bottom[:, size:],
        states,
    )


def partition(jacobian: sparse.csr_array, time_constants: Floats) -> tuple[Indices, Indices, Indices]:
    """The true states, the algebraic equations, and the unknowns that those determine.

    A bypassed second-order block reads  0 = u − y,  dy/dt = x.  No algebraic equation holds x, so the
    algebraic part is singular. But the second equation only defines x, which nothing uses: both go, and y
    is algebraic.
    """
    jacobian = sparse.csr_array(jacobian != 0)
    is_state = time_constants != 0
    rows, columns = np.flatnonzero(~is_state), ~is_state
    in_algebraic = np.diff(sparse.csc_array(jacobian[rows]).indptr) > 0
    by_column = sparse.csc_array(jacobian)
    waiting = list(np.flatnonzero(columns & ~in_algebraic))
    while waiting:
        column = waiting.pop()
        users = by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]
        users = users[is_state[users]]
        if len(users) == 1:
            state = users[0]
            columns[column], is_state[state], columns[state] = False, False, True
            if not in_algebraic[state]:
                waiting.append(state)
    return np.flatnonzero(is_state), rows, np.flatnonzero(columns)
