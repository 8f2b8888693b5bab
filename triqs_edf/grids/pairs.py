"""Two-particle functions on the lattice."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..base.linalg import Array, largest_eigenvalue, mul
from .fourier import chunks, transform_for
from .grid import Grid


def pair_blocks(parities: Array, active: Array) -> list[Array]:
    """The `active` pairs (ab), flattened, in groups that never couple."""
    sectors = (parities[:, None] ^ parities).ravel()
    return [np.flatnonzero(active & (sectors == sector)) for sector in np.unique(sectors[active])]


class Pairs:
    """Two-particle functions on the lattice, as matrices over pairs (ab),(cd).

    `x_wq` is [ν ≥ 0, q, element]. It stores only the blocks that the symmetry allows, and in them only the
    pairs that the local `vertices` [ν, pair, pair] touch. `each_block` shows it as ordinary matrices.
    """

    def __init__(self, grid: Grid, vertices: Sequence[Array]) -> None:
        self.grid, size = grid, grid.n_orbitals
        strength = np.max([np.abs(vertex).max(axis=(0, 2)) for vertex in vertices], axis=0)
        active = strength >= 1e-13 * strength.max()
        self.blocks = pair_blocks(grid.mesh.symmetry.parities, active)
        elements = np.concatenate([(block[:, None] * size**2 + block).ravel() for block in self.blocks])
        ends = np.cumsum([len(block) ** 2 for block in self.blocks])
        self._slices = [slice(end - len(block) ** 2, end) for block, end in zip(self.blocks, ends, strict=True)]
        self.transform = transform_for(grid.mesh, grid.basis.boson, grid.spread, 2, elements)
        self.orbitals = a, b, c, d = np.unravel_index(elements, (size,) * 4)  # of each stored element
        self._ca, self._db = c * size + a, d * size + b
        self._collect = np.eye(size**2, dtype=self.transform.dtype)[self._ca]

    def split(self, local: Array) -> list[Array]:
        """A local function [node, pair, pair] as its blocks [ν ≥ 0, 1, i, j]."""
        half = local[self.grid.basis.boson.positive, None]
        return [np.ascontiguousarray(half[:, :, block[:, None], block]) for block in self.blocks]

    def views(self, x_wq: Array) -> list[Array]:
        """The blocks [ν, q, i, j] of `x_wq`, sharing its memory."""
        return [
            x_wq[:, :, part].reshape(*x_wq.shape[:2], len(block), len(block))
            for block, part in zip(self.blocks, self._slices, strict=True)
        ]

    def bubble(self, first_tr: Array, second_tr: Array) -> Array:
        """χ0_ab,cd(q) = −Σ_k A_ac(k) B_db(k+q), which is A_ac(β − τ, −R) B_db(τ, R)."""
        first, second = (x.reshape(*x.shape[:2], self.grid.n_orbitals**2) for x in (first_tr, second_tr))

        def piece(times: slice) -> Array:
            product = first[self.grid.spread.mirror[times]].conj().take(self._ca, axis=-1, mode="clip")
            product *= second[times].take(self._db, axis=-1, mode="clip")
            return product

        return self.transform.from_time(piece)

    def exchange(self, v_wq: Array, line_tr: Array) -> Array:
        """Σ_ab(k) = Σ_q V_ac,bd(q) G_cd(k+q), which is V_ac,bd(β − τ, −R) G_cd(τ, R). It overwrites V."""
        line = line_tr.reshape(*line_tr.shape[:2], self.grid.n_orbitals**2)
        sigma_tr = np.empty_like(line)
        for times, piece in self.transform.to_time(v_wq, overwrite=True):  # V_cd,ab(−R) = V_ab,cd(R)*
            mirrored = self.grid.spread.mirror[times]
            np.conjugate(piece, out=piece)
            piece *= line[mirrored].take(self._db, axis=-1, mode="clip")
            sigma_tr[mirrored] = mul(piece.reshape(-1, piece.shape[-1]), self._collect).reshape(
                len(piece), *line.shape[1:]
            )
        return self.grid.from_time(sigma_tr.reshape(line_tr.shape))

    def each_block(self, formula: Callable[..., Array], x_wq: Array, *local: list[Array]) -> Array:
        """Overwrite `x_wq` with formula(x, *local), block by block. Each of `local` comes from `split`."""
        for view, *others in zip(self.views(x_wq), *local, strict=True):
            per_point = view.shape[-1] ** 2
            for rows in chunks(len(view), view.shape[1] * per_point):
                for points in chunks(view.shape[1], per_point):
                    view[rows, points] = formula(view[rows, points], *(other[rows] for other in others))
        return x_wq

    def leading_eigenvalue(self, gamma: list[Array], chi_wq: Array) -> Array:
        """The largest eigenvalue of −γ(0) χ(q, 0) at each of this rank's q."""
        products = (mul(view[:1], -block[:1]) for block, view in zip(gamma, self.views(chi_wq), strict=True))
        return np.max([largest_eigenvalue(product[0]) for product in products], axis=0)
