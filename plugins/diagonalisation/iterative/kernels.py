"""The compiled loops. Numba builds each on its first use, and keeps it on disk.

A matrix is (row starts, columns, real parts, imaginary parts or an empty array). Vectors are the columns
of a real array whose width is a multiple of LANES; a complex vector takes two neighbouring columns.
Both are in double precision, or both in single.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

from triqs_edf.toolkit import Array

from .lanes import LANES, accumulate, add_product, element, load, spread, store, times_i

Rows = tuple[Array, Array, Array, Array]

# Numba would count references in every row, for more than half of a sparse product's time. So no kernel makes an array.
_UNCOUNTED: dict[str, Any] = {"_nrt": False}
_PIECE = 128  # rows that stay in the cache, and whose sum single precision can hold


class _SpareCache(FunctionCache):
    """Numba's cache on disk, which only saves time: a damaged one is begun anew, and a full disk is passed over."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file may fail in any way
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # saving reads the index too
            super().save_overload(sig, data)


def _compiled(function: Callable[..., Any]) -> Any:
    compiled: Any = numba.njit(function, **_UNCOUNTED)
    with suppress(RuntimeError):  # no folder can be written to
        compiled._cache = _SpareCache(function)  # as cache=True does
    return compiled


@_compiled
def matrix_elements(terms: tuple[Array, Array, Array], bras: Array, kets: tuple[Array, Array], out: Rows) -> int:
    """Write the rows (bra, operator) of several operators to `out`, and return the number of elements.

    `terms` is (masks, coefficients, starts): operator x has the terms from starts[x] to starts[x + 1], and
    those that flip the same modes are neighbours. The state (u, d) is column kets[0][u] + kets[1][d].
    """
    masks, coefficients, starts = terms
    row_starts, columns, real, imaginary = out
    strings, sites = len(kets[0]), 0
    while 1 << sites < strings:
        sites += 1
    used, row = 0, 0
    for bra in bras:
        for x in range(len(starts) - 1):
            last = -1
            for t in range(starts[x], starts[x + 1]):
                if bra & masks[t, 0] != masks[t, 1]:
                    continue
                ket, odd = bra ^ masks[t, 2], bra & masks[t, 3]
                for shift in (16, 8, 4, 2, 1):
                    odd ^= odd >> shift
                if ket != last:
                    columns[used] = kets[0][ket & (strings - 1)] + kets[1][ket >> sites]
                    used, last = used + 1, ket
                value = (1 - 2 * (odd & 1)) * coefficients[t]
                real[used - 1] += value.real
                if len(imaginary):
                    imaginary[used - 1] += value.imag
            row += 1
            row_starts[row] = used
    return used


@_compiled
def spread_of_discs(matrix: Rows) -> float:
    """The length of the real interval that Gershgorin's discs cover."""
    starts, columns, real, imaginary = matrix
    low, high = np.inf, -np.inf
    for row in range(len(starts) - 1):
        centre, radius = 0.0, 0.0
        for k in range(starts[row], starts[row + 1]):
            if columns[k] == row:
                centre = real[k]
            else:
                radius += np.hypot(real[k], imaginary[k]) if len(imaginary) else abs(real[k])
        low, high = min(low, centre - radius), max(high, centre + radius)
    return high - low


@numba.njit(forceinline=True, **_UNCOUNTED)
def _row_product(matrix: Rows, row: int, x: Array, width: int, lane: int) -> Any:
    starts, columns, real, imaginary = matrix
    total = spread(x, 0.0)
    if len(imaginary):
        turned = spread(x, 0.0)
        for k in range(starts[row], starts[row + 1]):
            vector = load(x, columns[k] * width + lane)
            total = add_product(total, spread(x, real[k]), vector)
            turned = add_product(turned, spread(x, imaginary[k]), vector)
        total = add_product(total, spread(x, 1.0), times_i(turned))
    else:
        for k in range(starts[row], starts[row + 1]):
            total = add_product(total, spread(x, real[k]), load(x, columns[k] * width + lane))
    return total


@_compiled
def add_multiple(matrix: Rows, x: Array, factor: float, y: Array) -> None:
    """y += factor · M x."""
    width = x.shape[1]
    for row in range(len(y)):
        for lane in range(0, width, LANES):
            product = _row_product(matrix, row, x, width, lane)
            store(y, row * width + lane, add_product(load(y, row * width + lane), spread(x, factor), product))


@_compiled
def _step(matrix: Rows, x: Array, y: Array, a: float, b: float, c: float, dots: Array) -> None:
    """y ← a M x + b x + c y. `dots` gains y · x and y · y of each column."""
    width, zero = x.shape[1], spread(x, 0.0)
    for lane in range(0, width, LANES):
        for first in range(0, len(y), _PIECE):
            with_x = with_y = zero
            for row in range(first, min(first + _PIECE, len(y))):
                here = row * width + lane
                own = load(x, here)
                new = add_product(add_product(zero, spread(x, c), load(y, here)), spread(x, b), own)
                new = add_product(new, spread(x, a), _row_product(matrix, row, x, width, lane))
                store(y, here, new)
                with_x, with_y = add_product(with_x, new, own), add_product(with_y, new, new)
            accumulate(dots, lane, with_x)
            accumulate(dots, width + lane, with_y)


@_compiled
def add_overlaps(x: Array, y: Array, out: Array) -> None:
    """Add yᵀ x to out[0] and yᵀ y to out[1], at least in their lower triangles. Two rows fit the registers."""
    width, rows = x.shape[1], out.shape[1]
    for first in range(0, len(y), _PIECE):
        for which, other in enumerate((x, y)):
            for a in range(0, rows, 2):
                for lane in range(0, a + 1, LANES):
                    upper = lower = spread(x, 0.0)
                    for row in range(first * width, min(first + _PIECE, len(y)) * width, width):
                        vector = load(other, row + lane)
                        upper = add_product(upper, spread(x, element(y, row + a)), vector)
                        lower = add_product(lower, spread(x, element(y, row + a + 1)), vector)
                    accumulate(out, (which * rows + a) * width + lane, upper)
                    accumulate(out, (which * rows + a + 1) * width + lane, lower)


@_compiled
def chebyshev(matrix: Rows, x: Array, y: Array, centre: float, radius: float, dots: Array, overlaps: Array) -> None:
    """T_n((M − centre) / radius) x for n = len(dots). It ends in x if n is even, and else in y, which must be zero.

    dots[k] gains T_k+1 · T_k and T_k+1 · T_k+1 of each column, and overlaps[k], unless empty, those of all pairs.
    """
    for k in range(len(dots)):
        scale = (2.0 if k else 1.0) / radius
        _step(matrix, x, y, scale, -centre * scale, -1.0, dots[k])
        if overlaps.size:
            add_overlaps(x, y, overlaps[k])
        x, y = y, x


@_compiled
def lanczos(matrix: Rows, x: Array, y: Array, smallest: float, dots: Array, out: Array) -> int:
    """Write the diagonal and the off-diagonal of M to out[0] and out[1], and return their length.

    All columns of x count as one unit vector. y must be zero, and so must dots[step, 3, lane], which it works in.
    """
    norm, last_norm = 1.0, np.inf  # of x and y, which are never scaled
    for k in range(len(dots)):
        _step(matrix, x, y, 1 / norm, 0.0, -norm / last_norm, dots[k])
        out[0, k] = dots[k, 0].sum() / norm
        squares, factor = spread(x, 0.0), spread(x, -out[0, k] / norm)
        for here in range(0, y.size, LANES):
            new = add_product(load(y, here), factor, load(x, here))
            store(y, here, new)
            squares = add_product(squares, new, new)
        accumulate(dots[k], 2 * LANES, squares)
        out[1, k] = np.sqrt(dots[k, 2].sum())
        if out[1, k] < smallest:
            return k + 1
        x, y, norm, last_norm = y, x, out[1, k], norm
    return len(dots)
