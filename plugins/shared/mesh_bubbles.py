"""Bubbles on the whole mesh, at a few frequencies."""

from __future__ import annotations

import numpy as np
from scipy.fft import fftn, ifftn

from triqs_edf.toolkit import Array, LatticeResult


class WholeMeshBubbles:
    """χ0[A, B]_ab,cd(q) = −Σ_k A_ac(k) B_db(k+q) as [m, q, pair, pair], from lines [node, k, a, b] on the whole mesh.

    The lines need not be Hermitian or symmetric: a factor C on one side breaks both.
    """

    def __init__(self, lattice: LatticeResult, m: Array) -> None:
        self._fermion, self._shape = lattice.basis.fermion, lattice.mesh.shape
        self._rows, self._axes = lattice.basis.boson.from_time_at(m), range(1, 1 + len(self._shape))

    def __call__(self, first: Array, second: Array) -> Array:
        points, size = first.shape[1], first.shape[-1]
        first_t, second_t = (self._fermion.to_time(x).reshape(len(x), *self._shape, -1) for x in (first, second))
        first_t = ifftn(first_t, axes=self._axes, overwrite_x=True)[::-1]  # at (β − τ, −R)
        second_t = fftn(second_t, axes=self._axes, norm="forward", overwrite_x=True)
        left, right = np.moveaxis(first_t, 0, -1), np.moveaxis(second_t, 0, -2)
        chi = np.array([(left * row) @ right for row in self._rows])
        chi = ifftn(chi, axes=self._axes, norm="forward", overwrite_x=True).reshape(-1, points, *(size,) * 4)
        return np.einsum("mqacdb->mqabcd", chi).reshape(-1, points, size**2, size**2)
