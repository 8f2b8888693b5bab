"""Lattice functions on a box of Matsubara frequencies, for a ladder with a three-frequency vertex.

A field is [n = −N…N−1, k, a, b]. At ν_m ≥ 0 the ladder runs over n = −N…N−1−m,
so that both ω and ω + ν lie in the box.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import fftn, ifftn

from triqs_edf.toolkit import Array, Basis, Mesh

from ...shared.amputation import pair_product

RIDGE = 1e-5  # the fit of Σ̃ leaves out shapes that its data determine less well than this


class Box:
    """The transforms between the compact basis, the box, and real space."""

    def __init__(self, basis: Basis, mesh: Mesh, size: int) -> None:
        self.basis, self.mesh, self.n = basis, mesh, np.arange(-size, size)
        self._axes = tuple(range(1, 1 + len(mesh.shape)))

    def window(self, m: int) -> Array:
        """The fermionic indices of the ladder at ν_m."""
        return self.n[: len(self.n) - m]

    def from_nodes(self, x_wk: Array) -> Array:
        """[ω > 0, k, a, b] on the nodes, carried to the box."""
        return self.basis.fermion.evaluate(self.basis.fermion.complete(x_wk), self.n)

    def in_space(self, whole: Array) -> Array:
        """X(R) = (1/N) Σ e^{−ik·R} X(k), from X on the whole mesh."""
        return fftn(whole.reshape(len(whole), *self.mesh.shape, *whole.shape[-2:]), axes=self._axes, norm="forward")

    def reflected(self, x_r: Array) -> Array:
        """X(−R)."""
        return np.roll(np.flip(x_r, self._axes), 1, self._axes)

    def from_space(self, x_r: Array) -> Array:
        """X(k) on the irreducible points."""
        return self.mesh.reduced(ifftn(x_r, axes=self._axes, norm="forward"))

    def bubble(self, first_r: Array, second_r: Array, m: int) -> Array:
        """χ0_ab,cd(ω, ν_m, q) = −(T/N) Σ_k A_ac(ω, k) B_db(ω+ν, k+q) as [q, ω, pair, pair], from A(R) and B(R)."""
        product = pair_product(self.reflected(first_r[: len(self.n) - m]), second_r[m:])
        return -self.from_space(product).swapaxes(0, 1) / self.basis.beta

    def fit_matrix(self) -> Array:
        """The matrix that takes (Σ̃ + Σ̃†)/2 and (Σ̃ − Σ̃†)/2i, on ω > 0 in the box, to Σ̃ on the positive nodes.

        A sum that stops at the box's edge, or has noise, is no sum of real poles, so it is fitted and not
        interpolated. Beyond the box the real part is continued as 1/ω², and the imaginary part as 1/ω³.
        """
        fermion, size = self.basis.fermion, len(self.n) // 2
        nodes = fermion.index[fermion.positive]
        rows = np.concatenate([np.arange(size), nodes[nodes >= size]])
        fall = np.minimum((size - 0.5) / (rows + 0.5), 1)[:, None]
        pick = np.eye(size)[np.minimum(rows, size - 1)]
        weight = np.tile(1 / (np.minimum(rows, size) + 0.5), 2)[:, None]
        data = np.block([[pick * fall**2, 0 * pick], [0 * pick, pick * fall**3]])

        reach = np.arcsinh(self.basis.beta * self.basis.cutoff / np.pi)
        poles = np.pi * np.sinh(np.linspace(-reach, reach, 8 * len(nodes)))

        def kernel(n: Array) -> Array:
            return np.hypot(poles, np.pi) / (1j * np.pi * (2 * n[:, None] + 1) - poles)

        left, values, right = np.linalg.svd(weight * np.vstack([kernel(rows).real, kernel(rows).imag]), False)
        inverse = right.T * (values / (values**2 + (RIDGE * values[0]) ** 2)) @ left.T
        return kernel(nodes) @ inverse @ (weight * data)
