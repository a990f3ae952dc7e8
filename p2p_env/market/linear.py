"""Gaussian elimination in place, for kernels that may not allocate or call a threaded BLAS.

A system of ``size`` unknowns is stored as its upper triangle, with the right-hand side in column ``size``.
"""

from ..arrays import Array
from ..jit import inlined, inner


@inlined
def add_scaled(target: Array, source: Array, factor: float) -> None:
    """``target += factor * source``."""
    for k in range(len(target)):
        target[k] += factor * source[k]


@inner
def eliminate(system: Array, size: int, uncoupled: int, pivots: int) -> None:
    """Eliminate the first ``pivots`` unknowns, of which the first ``uncoupled`` form a diagonal block."""
    for k in range(pivots):
        for row in range(max(k + 1, uncoupled), size):
            if system[k, row] != 0:
                factor = -system[k, row] / system[k, k]
                add_scaled(system[row, row : size + 1], system[k, row : size + 1], factor)


@inner
def substitute(system: Array, size: int, uncoupled: int, pivots: int) -> None:
    """Solve for the eliminated unknowns, in column ``size``. The others' values must stand there."""
    for k in range(pivots - 1, -1, -1):
        rest = system[k, size]
        for row in range(max(k + 1, uncoupled), size):
            rest -= system[k, row] * system[row, size]
        system[k, size] = rest / system[k, k]
