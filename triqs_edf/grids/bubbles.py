"""Bubbles of any two lines, at a few bosonic frequencies. They are what a lattice susceptibility is made of."""

from __future__ import annotations

import numpy as np
import scipy  # loads scipy.fft on first use

from ..base.linalg import Array
from .grid import Grid


class Bubbles:
    """χ0[A, B]_ab,cd(q) = −Σ_k A_ac(k) B_db(k+q) as [m, q, pair, pair], from lines [node, k, a, b].

    k and q are this rank's irreducible points, and all ranks of the grid call it together. The lines must have
    the symmetry of the model, but need not be Hermitian: a factor C on one side breaks that.
    """

    def __init__(self, grid: Grid, m: Array) -> None:
        self._grid, self._rows = grid, grid.basis.boson.from_time_at(m)
        self._times, self._cells = grid.team.shares(len(grid.basis.tau)), grid.team.shares(grid.mesh.size)

    def __call__(self, first: Array, second: Array) -> Array:
        size = first.shape[-1]
        left = np.moveaxis(self._in_space(first, reflected=True)[::-1], 0, -1)  # at (β − τ, −R)
        right = np.moveaxis(self._in_space(second, reflected=False), 0, -2)
        chi_r = np.array([(left * row) @ right for row in self._rows])
        chi_r = np.einsum("mracdb->mabcdr", chi_r.reshape(*chi_r.shape[:2], *(size,) * 4))
        chi_q = self._in_momentum(chi_r.reshape(len(chi_r) * size**4, len(left)))
        return np.moveaxis(chi_q.reshape(len(chi_r), size**2, size**2, chi_q.shape[1]), -1, 1)

    def _in_space(self, line: Array, reflected: bool) -> Array:
        """X(τ, R) or X(τ, −R) as [τ, this rank's R of the whole mesh, element]. The ranks share the FFTs by τ."""
        grid, mesh, width = self._grid, self._grid.mesh, line.shape[-1] ** 2
        line_tk = grid.basis.fermion.to_time(line)
        line_tk = grid.team.transpose(line_tk, 0, (self._times, grid.spread.point_shares), None)
        whole, axes = self._unfolded(line_tk), range(1, 1 + len(mesh.shape))
        whole = whole.reshape(len(whole), *mesh.shape, width)
        transform, norm = (scipy.fft.ifftn, "backward") if reflected else (scipy.fft.fftn, "forward")
        line_tr = transform(whole, axes=axes, norm=norm, overwrite_x=True).reshape(len(whole), mesh.size, width)
        return grid.team.transpose(line_tr, 1, (self._times, self._cells), None)

    def _unfolded(self, line_tk: Array) -> Array:
        """Time reversal conjugates X(τ, k). `Mesh.unfolded` transposes it, which is the same only if X is Hermitian."""
        mesh = self._grid.mesh
        whole = mesh.unfolded(line_tk).reshape(len(line_tk), mesh.size, *line_tk.shape[-2:])
        reversed_in_time = mesh.symmetry.transposes[mesh.k.operation]
        whole[:, reversed_in_time] = whole[:, reversed_in_time].conj().swapaxes(-1, -2)
        return whole

    def _in_momentum(self, chi_r: Array) -> Array:
        """From [element, this rank's R] to [element, this rank's q]. The ranks share the FFTs by element."""
        grid, mesh, elements = self._grid, self._grid.mesh, self._grid.team.shares(len(chi_r))
        chi_r = grid.team.transpose(chi_r, 0, (elements, self._cells), None)
        axes = range(1, 1 + len(mesh.shape))
        chi_q = scipy.fft.ifftn(chi_r.reshape(len(chi_r), *mesh.shape), axes=axes, norm="forward", overwrite_x=True)
        chi_q = chi_q.reshape(len(chi_q), mesh.size)[:, mesh.k.points]
        return grid.team.transpose(chi_q, 1, (elements, grid.spread.point_shares), None)
