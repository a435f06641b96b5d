"""Takes the devices' own algebraic variables out of  diag(T) dz/dt = J z + B u,  y = C z,  exactly."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from psstune.base.arrays import Floats, Indices, Mask
from psstune.base.errors import InputError

_NO_PIVOT = 1e-7  # what is smaller is padding on a diagonal
_WORST_CONDITION = 1e10


@dataclass(frozen=True)
class Eliminated:
    """[[j, b], [c, d]], over the states and then the algebraic variables that are left."""

    matrix: sparse.csr_array
    states: Indices  # which entries of z those are
    unknowns: Indices


def eliminate_devices(
    jacobian: sparse.csr_array,
    time_constants: Floats,
    inputs: sparse.csr_array,
    outputs: sparse.csr_array,
    is_network: Mask,
) -> Eliminated:
    if not np.isfinite(jacobian.data).all():
        raise InputError("the linearized equations are not finite; look for a zero reactance or gain")
    states, rows, unknowns = partition(jacobian, time_constants)
    whole = sparse.block_array([[jacobian, inputs], [outputs, None]], format="csr")
    whole.eliminate_zeros()
    inner_rows, inner, inverse, between = _inner_equations(
        whole, rows[~is_network[rows]], unknowns[~is_network[unknowns]]
    )
    rows, unknowns = np.setdiff1d(rows, inner_rows), np.setdiff1d(unknowns, inner)
    kept_rows = np.concatenate([states, rows, np.arange(len(time_constants), whole.shape[0])])
    kept = np.concatenate([states, unknowns, np.arange(len(time_constants), whole.shape[1])])

    # Signals flow one way between the blocks, so this series for the inverse ends.
    term = -inverse @ whole[inner_rows][:, kept]
    solution, onward = term, -inverse @ between
    while (term := onward @ term).nnz:
        solution = solution + term
    upper = whole[kept_rows]
    rates = np.concatenate([1 / time_constants[states], np.ones(len(kept_rows) - len(states))])
    matrix = sparse.diags_array(rates) @ (upper[:, kept] + upper[:, inner] @ solution)
    return Eliminated(sparse.csr_array(matrix), states, unknowns)


def _inner_equations(
    whole: sparse.csr_array, rows: Indices, unknowns: Indices
) -> tuple[Indices, Indices, sparse.csr_array, sparse.csr_array]:
    """Those that fix their own unknowns: rows, unknowns, their loops' inverse, and the links between."""
    partners = maximum_bipartite_matching(abs(whole[rows][:, unknowns]) > _NO_PIVOT, perm_type="column")
    rows, unknowns = rows[partners >= 0], unknowns[partners[partners >= 0]]
    entries = whole[rows][:, unknowns].tocoo()
    labels = connected_components(entries, connection="strong")[1]
    sizes, (row, column) = np.bincount(labels)[labels], entries.coords
    in_loop = labels[row] == labels[column]
    regular, place, parts = np.ones(len(rows), bool), np.zeros(len(rows), int), []
    for size in np.unique(sizes):
        of_size = np.flatnonzero(sizes == size)
        members = of_size[np.argsort(labels[of_size], kind="stable")].reshape(-1, size)
        place[members.ravel()] = np.arange(members.size)
        blocks, own = np.zeros((members.size, size)), in_loop & (sizes[row] == size)
        blocks[place[row[own]], place[column[own]] % size] = entries.data[own]
        stack = blocks.reshape(-1, size, size)
        sound = np.linalg.cond(stack, 1) < _WORST_CONDITION if size > 1 else np.ones(len(stack), bool)
        regular[members[~sound]] = False
        places = np.repeat(members[sound], size, axis=1), np.tile(members[sound], size)
        parts.append([np.linalg.inv(stack[sound]).ravel(), *(each.ravel() for each in places)])
    values, *coordinates = (np.concatenate(each) for each in zip(*parts, strict=True))
    inverse = sparse.csr_array((values, coordinates), shape=entries.shape)
    between = sparse.csr_array(
        (entries.data[~in_loop], (row[~in_loop], column[~in_loop])), shape=entries.shape
    )
    return rows[regular], unknowns[regular], inverse[regular][:, regular], between[regular][:, regular]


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
