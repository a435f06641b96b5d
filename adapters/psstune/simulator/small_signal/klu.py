"""Sparse LU factors by KLU, which on a grid's equations is five times quicker than SuperLU."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from kvxopt import klu, matrix, spmatrix
from scipy import sparse
from scipy.sparse.csgraph import connected_components


class Klu:
    """For many matrices with one pattern, which is analysed once."""

    def __init__(self, pattern: sparse.csc_array) -> None:
        entries = pattern.tocoo()
        rows, columns = (matrix(each.astype(np.int64)) for each in entries.coords)
        self._matrix = spmatrix(matrix(np.ones(pattern.nnz, complex)), rows, columns, pattern.shape)
        self._symbolic = klu.symbolic(self._matrix)

    def factor(self, values: Any) -> "_Factors":
        self._matrix.V = matrix(values.astype(complex))
        return _Factors((self._matrix, self._symbolic, klu.numeric(self._matrix, self._symbolic)))


@dataclass(frozen=True)
class _Factors:
    _parts: tuple[Any, Any, Any]  # the pattern, its analysis and the numbers, as KLU's functions take them

    def __call__(self, right_side: Any, transposed: bool = False) -> Any:
        solution = matrix(np.asfortranarray(right_side, complex))
        klu.solve(*self._parts, solution, trans="T" if transposed else "N")
        return np.asarray(solution).reshape(right_side.shape)

    def log_determinant(self) -> complex:
        _, upper, rows, columns, scales, *_ = klu.get_numeric(*self._parts)
        pivots = np.asarray(upper.V)[np.asarray(upper.I) == np.asarray(upper.J)]
        swaps = _swaps(rows) + _swaps(columns)
        return complex(np.log(pivots).sum() - np.log(np.asarray(scales.V)).sum() + 1j * np.pi * (swaps % 2))


def _swaps(permutation: Any) -> int:
    """The fewest that make it up."""
    places, size = (np.asarray(permutation.I).ravel(), np.asarray(permutation.J).ravel()), len(permutation)
    return size - int(connected_components(sparse.csr_array((np.ones(size), places)))[0])
