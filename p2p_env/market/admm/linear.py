"""Gaussian elimination in place, for kernels that may not allocate or call a threaded BLAS.

A system of ``size`` unknowns is stored as its upper triangle, with the right-hand side in column ``size``.
"""

from ...arrays import Array
from ...jit import inlined, inner


@inlined
def add_scaled(target: Array, source: Array, factor: float) -> None:
    """``target += factor * source``."""
    for k in range(len(target)):
        target[k] += factor * source[k]


@inner
def eliminate(system: Array, size: int, uncoupled: int, pivots: int) -> None:
    """Eliminate the first ``pivots`` unknowns, of which the first ``uncoupled`` form a diagonal block."""
    for row in range(uncoupled, size):
        target, k, above = system[row, row : size + 1], 0, min(row, pivots)
        while k + 4 <= above:  # Four rows at a time, which loads and stores the target a quarter as often.
            a, b = system[k, row : size + 1], system[k + 1, row : size + 1]
            c, d = system[k + 2, row : size + 1], system[k + 3, row : size + 1]
            fa, fb = a[0] / system[k, k], b[0] / system[k + 1, k + 1]
            fc, fd = c[0] / system[k + 2, k + 2], d[0] / system[k + 3, k + 3]
            if fa != 0 or fb != 0 or fc != 0 or fd != 0:
                for j in range(len(target)):
                    target[j] -= (fa * a[j] + fb * b[j]) + (fc * c[j] + fd * d[j])
            k += 4
        for rest in range(k, above):
            add_scaled(target, system[rest, row : size + 1], -system[rest, row] / system[rest, rest])


@inner
def substitute(system: Array, size: int, uncoupled: int, pivots: int) -> None:
    """Solve for the eliminated unknowns, in column ``size``. The others' values must stand there."""
    for k in range(pivots - 1, -1, -1):
        rest = system[k, size]
        for row in range(max(k + 1, uncoupled), size):
            rest -= system[k, row] * system[row, size]
        system[k, size] = rest / system[k, k]
