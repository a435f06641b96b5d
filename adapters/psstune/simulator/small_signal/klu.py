"""Sparse LU factors by KLU, which on a grid's equations is five times quicker than SuperLU."""

from dataclasses import dataclass
from functools import lru_cache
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
        column_ends = np.asarray(upper.CCS[0]).ravel()[1:]
        pivots = np.asarray(upper.V).ravel()[column_ends - 1]  # the diagonal ends each column of U
        size = np.log(np.abs(pivots)).sum() - np.log(np.asarray(scales.V)).sum()
        swaps = sum(_swaps(np.asarray(each.I, np.int64).tobytes()) for each in (rows, columns))
        return complex(size, np.angle(pivots).sum() + np.pi * (swaps % 2))


@lru_cache(4)  # the pivots seldom change from one frequency to the next
def _swaps(permutation: bytes) -> int:
    """The fewest that make it up."""
    places = np.frombuffer(permutation, np.int64)
    links = sparse.csr_array((np.ones(len(places)), places, np.arange(len(places) + 1)))
    return len(places) - int(connected_components(links)[0])
