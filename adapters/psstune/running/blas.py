"""Holds BLAS to one thread."""

from typing import Any

import scipy.linalg  # noqa: F401  # its BLAS must be loaded before it can be limited
from threadpoolctl import ThreadpoolController

_BLAS = ThreadpoolController()


def one_blas_thread() -> Any:
    """Threads only slow small matrices down, and their number would change the last bits."""
    return _BLAS.limit(limits=1)
