"""A sparse matrix that acts on many vectors at once, and the polynomials of a Hermitian one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh_tridiagonal

from triqs_edf.toolkit import Array

from . import kernels
from .lanes import LANES

_NO_OVERLAPS = np.empty((0, 0, 0, 0))
_CACHE_LINE = 64  # bytes


def lanes_for(dtype: np.dtype) -> int:
    """The number of vectors that cost no more than one."""
    return LANES // 2 if dtype.kind == "c" else LANES


def _zeros(rows: int, columns: int, dtype: np.dtype) -> Array:
    """With further columns to fill the lanes. Rows start on a cache line, which makes the kernels faster."""
    width = -(-columns // lanes_for(dtype)) * lanes_for(dtype)
    memory = np.zeros(rows * width * dtype.itemsize + _CACHE_LINE, np.uint8)
    return np.ndarray((rows, width), dtype, memory, -memory.ctypes.data % _CACHE_LINE)


def padded(*parts: Array, dtype: np.dtype | None = None) -> Array:
    """A copy of their columns, side by side, as the kernels need it."""
    columns = sum(part.shape[1] for part in parts)
    copy = _zeros(len(parts[0]), columns, dtype or np.result_type(*parts))
    np.concatenate(parts, axis=1, out=copy[:, :columns])
    return copy


def _numbers(vectors: Array) -> Array:
    """A view with the real and the imaginary parts as neighbouring columns."""
    return vectors.view(vectors.real.dtype)


@dataclass(frozen=True)
class Matrix:
    """Vectors are columns. Those of a complex matrix must be complex."""

    rows: kernels.Rows

    def __len__(self) -> int:
        return len(self.rows[0]) - 1

    @cached_property
    def single(self) -> Matrix:
        """In single precision, in which its polynomials take half the time."""
        starts, columns, real, imaginary = self.rows
        return Matrix((starts, columns, real.astype(np.float32), imaginary.astype(np.float32)))

    def _own(self, *parts: Array) -> Array:
        """A `padded` copy in the precision of the matrix."""
        return padded(*parts, dtype=np.result_type(self.rows[2].dtype, "F" if np.iscomplexobj(parts[0]) else "f"))

    def times(self, vectors: Array, factor: float = 1.0, add_to: Array | None = None) -> Array:
        """factor · M vectors, for `padded` vectors."""
        out = _zeros(len(self), vectors.shape[1], vectors.dtype) if add_to is None else add_to
        assert vectors.flags.c_contiguous and out.flags.c_contiguous and vectors.shape[1] == out.shape[1]
        assert vectors.shape[1] % lanes_for(vectors.dtype) == 0 and len(out) == len(self)
        kernels.add_multiple(self.rows, vectors.view(float), factor, out.view(float))
        return out

    def filter(self, vectors: Array, low: float, high: float, degree: int) -> None:
        """Multiply the vectors by the Chebyshev polynomial that is small between two energies and grows below."""
        width, dots = lanes_for(vectors.dtype), np.zeros((degree, 2, LANES))
        for first in range(0, vectors.shape[1], width):
            part = vectors[:, first : first + width]
            part[:] = self._recur(self._own(part), low, high, dots, _NO_OVERLAPS)[:, : part.shape[1]]

    def moments(self, vectors: list[Array], low: float, high: float, steps: int) -> Array:
        """<v_kx|T_n|v_ky> for n ≤ 2 steps as [k, n, x, y], from v[k][row, x]. The interval must hold the spectrum."""
        start, count, size = self._own(*vectors), len(vectors), vectors[0].shape[1]
        if size == 1:
            products = self._dots(start, low, high, steps).T[:count, :, None, None]
        else:
            products = self._overlaps(start, count * size, low, high, steps)
            products = np.einsum("nkxky->knxy", products.reshape(-1, count, size, count, size))
        # T_2k = 2 T_k T_k − T_0 and T_2k+1 = 2 T_k+1 T_k − T_1
        return 2 * products - products[:, np.arange(2 * steps + 1) % 2]

    def quadrature(self, vectors: Array, steps: int) -> tuple[Array, Array, Array]:
        """Gauss's rule for the spectrum that one set of lanes sees: nodes, weights that sum to 1, and residuals."""
        x, found = _numbers(self._own(vectors / np.linalg.norm(vectors))), np.zeros((2, steps))
        smallest = max(1e-9, 10 * np.finfo(x.dtype).eps) * (self.width + 1)
        done = kernels.lanczos(
            self.rows, x, _zeros(len(x), LANES, x.dtype), smallest, np.zeros((steps, 3, LANES)), found
        )
        alpha, beta = found[:, :done]
        # The driver stemr, the default of SciPy 1.15, can fail on repeated Ritz values.
        nodes, states = eigh_tridiagonal(alpha, beta[:-1], check_finite=False, lapack_driver="stev")
        return nodes, states[0] ** 2, beta[-1] * abs(states[-1])

    @cached_property
    def width(self) -> float:
        """A bound on the distance between the lowest and the highest eigenvalue, from Gershgorin's discs."""
        return kernels.spread_of_discs(self.rows)

    def _dots(self, start: Array, low: float, high: float, steps: int) -> Array:
        """T_0·T_0, T_1·T_0, T_1·T_1, T_2·T_1 and so on, as [n, column]."""
        numbers = _numbers(start)
        norms, dots = np.einsum("ri,ri->i", numbers, numbers, dtype=float), np.zeros((steps, 2, numbers.shape[1]))
        self._recur(start, low, high, dots, _NO_OVERLAPS)
        return np.vstack([norms, *dots]).reshape(2 * steps + 1, start.shape[1], -1).sum(axis=2)

    def _overlaps(self, start: Array, columns: int, low: float, high: float, steps: int) -> Array:
        """The same between all pairs of the first columns, as [n, x, y]."""
        numbers, used = _numbers(start), columns * LANES // lanes_for(start.dtype)
        found = np.zeros((steps + 1, 2, used + used % 2, numbers.shape[1]))
        kernels.add_overlaps(numbers, numbers, found[0])
        self._recur(start, low, high, np.zeros((steps, 2, numbers.shape[1])), found[1:])
        found = found.reshape(-1, *found.shape[2:]).view(np.result_type(start, float))[1:, :used, :columns]
        if np.iscomplexobj(found):
            found = found[:, ::2] - 1j * found[:, 1::2]
        return np.tril(found) + np.tril(found, -1).conj().swapaxes(1, 2)

    def _recur(self, start: Array, low: float, high: float, dots: Array, overlaps: Array) -> Array:
        other = _zeros(len(start), start.shape[1], start.dtype)
        kernels.chebyshev(
            self.rows, _numbers(start), _numbers(other), (high + low) / 2, (high - low) / 2, dots, overlaps
        )
        return other if len(dots) % 2 else start
