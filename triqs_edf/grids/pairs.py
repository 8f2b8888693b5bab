"""Two-particle functions on the lattice."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ..base.linalg import Array, largest_eigenvalue, mul
from .fourier import chunks, transform_for
from .grid import Grid
from .mesh import Mesh

PLAIN = np.zeros((1, 3), int)  # the terms of one form factor with one leg


def pair_blocks(parities: Array, active: Array) -> list[Array]:
    """The `active` pairs (ab), flattened, in groups that never couple."""
    return _blocks((parities[:, None] ^ parities).ravel(), active)


def _blocks(parities: Array, active: Array) -> list[Array]:
    return [np.flatnonzero(active & (parities == sector)) for sector in np.unique(parities[active])]


def _on_copies(mesh: Mesh, copies: int, permutations: Array, signs: Array, parities: Array) -> Mesh:
    """`mesh` for matrices over (copy, x), where the symmetry moves x as given and leaves the copy alone."""
    moved = np.hstack([permutations + number * len(parities) for number in range(copies)])
    twin = copy(mesh)
    twin.r = mesh.r  # found once for both
    twin.symmetry = replace(
        mesh.symmetry, permutations=moved, signs=np.tile(signs, copies), parities=np.tile(parities, copies)
    )
    return twin


def _on_states(mesh: Mesh, n_factors: int, pairs: Array) -> Mesh:
    """`mesh` for matrices over the states (form factor, pair)."""
    symmetry, size = mesh.symmetry, len(mesh.symmetry.parities)
    a, b = np.divmod(pairs, size)
    position = np.zeros(size**2, int)
    position[pairs] = np.arange(len(pairs))
    images = position[symmetry.permutations[:, a] * size + symmetry.permutations[:, b]]
    signs, parities = symmetry.signs[:, a] * symmetry.signs[:, b], symmetry.parities[a] ^ symmetry.parities[b]
    return _on_copies(mesh, n_factors, images, signs, parities)


def _adding(targets: Array, count: int) -> Any:
    """The sparse matrix that adds each row of an array to the row `targets` of one with `count` rows."""
    if count == len(targets) == 1:  # one band is spared the import, which takes longer than its run
        return np.ones((1, 1))
    from scipy.sparse import csr_matrix

    return csr_matrix((np.ones(len(targets)), (targets, np.arange(len(targets)))), (count, len(targets)))


def _by_element(x_tr: Array) -> Array:
    """[τ, R, ...] as contiguous rows [element, (τ, R)], which are quick to pick."""
    return np.ascontiguousarray(x_tr.reshape(len(x_tr) * x_tr.shape[1], prod(x_tr.shape[2:])).T)


def _summed(adding: Any, rows: Array, count: int) -> Array:
    """`adding` @ `rows`, turned back into [τ, R, element] with `count` times."""
    if adding.shape != (1, 1):
        rows = (adding @ rows.view(float)).view(rows.dtype)
    return np.ascontiguousarray(rows.T).reshape(count, rows.shape[1] // count, len(rows))


class Pairs:
    """Two-particle functions on the lattice, as matrices over the states (i, ab): a form factor and a pair.

    `x_wq` is [ν ≥ 0, q, element]. It stores only the blocks that the symmetry allows, and in them only the
    pairs that the local `vertices` [ν, state, state] touch. `each_block` shows it as ordinary matrices.

    `terms` and `pairs` are those of a `FormFactorVertex`. A line carries its legs, as one matrix over (p, a).
    Without them there is one form factor, states are the pairs (ab), and lines are plain.
    """

    def __init__(self, grid: Grid, vertices: Sequence[Array], terms: Array = PLAIN, pairs: Array | None = None) -> None:
        self.grid, size, symmetry = grid, grid.n_orbitals, grid.mesh.symmetry
        pairs = np.arange(size**2) if pairs is None else pairs
        n_factors, n_legs = terms[:, 0].max() + 1, terms[:, 1:].max() + 1
        self.mesh, self.n_states = _on_states(grid.mesh, n_factors, pairs), n_factors * len(pairs)

        strength = np.max([np.abs(vertex).max(axis=(0, 2)) for vertex in vertices], axis=0)
        active = strength.reshape(n_factors, -1).max(axis=0) >= 1e-13 * strength.max()
        self.blocks = _blocks(self.mesh.symmetry.parities, np.tile(active, n_factors))
        self.elements = np.concatenate([(block[:, None] * self.n_states + block).ravel() for block in self.blocks])
        ends = np.cumsum([len(block) ** 2 for block in self.blocks])
        self._slices = [slice(end - len(block) ** 2, end) for block, end in zip(self.blocks, ends, strict=True)]
        self.transform = transform_for(self.mesh, grid.basis.boson, grid.spread, 1, self.elements)

        self._width, self._lines = n_legs * size, grid.transform
        if n_legs > 1:
            with_legs = _on_copies(grid.mesh, n_legs, symmetry.permutations, symmetry.signs, symmetry.parities)
            self._lines = transform_for(with_legs, grid.basis.fermion, grid.spread, 1, np.arange(self._width**2))

        # An element (i ab, j cd) is a sum of products of two lines, one for each term of f_i with each term of f_j.
        (i, ab), (j, cd) = (np.divmod(states, len(pairs)) for states in np.divmod(self.elements, self.n_states))
        self.orbitals = a, b, c, d = (*np.divmod(pairs[ab], size), *np.divmod(pairs[cd], size))  # of each element
        products = []
        for (row, p, q), (column, r, s) in product(terms, repeat=2):
            ca = (r * size + c) * self._width + p * size + a
            db = (s * size + d) * self._width + q * size + b
            products.append(np.array([np.arange(len(i)), ca, db])[:, (i == row) & (j == column)])
        self._element, self._ca, self._db = np.hstack(products)
        self._into_element, self._into_line = _adding(self._element, len(i)), _adding(self._ca, self._width**2)

    def split(self, local: Array) -> list[Array]:
        """A local function [node, state, state] as its blocks [ν ≥ 0, 1, i, j]."""
        half = local[self.grid.basis.boson.positive, None]
        return [np.ascontiguousarray(half[:, :, block[:, None], block]) for block in self.blocks]

    def views(self, x_wq: Array) -> list[Array]:
        """The blocks [ν, q, i, j] of `x_wq`, sharing its memory."""
        return [
            x_wq[:, :, part].reshape(*x_wq.shape[:2], len(block), len(block))
            for block, part in zip(self.blocks, self._slices, strict=True)
        ]

    def whole(self, x_wq: Array) -> Array:
        """`x_wq` as [ν, q, state, state], with its zeros. `self.mesh.unfolded` takes that to the whole mesh."""
        whole = np.zeros((*x_wq.shape[:2], self.n_states**2), x_wq.dtype)
        whole[:, :, self.elements] = x_wq
        return whole.reshape(*x_wq.shape[:2], self.n_states, self.n_states)

    def line_in_time(self, line_wk: Array) -> Array:
        """`Grid.to_time` for a line with its legs, [ω, k, (p, a), (r, b)]."""
        if self._lines is self.grid.transform:
            return self.grid.to_time(line_wk)
        line_tr = np.empty((*self._time_shape, self._width**2), self._lines.dtype)
        for times, piece in self._lines.to_time(line_wk.reshape(*line_wk.shape[:2], self._width**2)):
            line_tr[times] = piece
        return line_tr.reshape(*self._time_shape, self._width, self._width)

    @property
    def _time_shape(self) -> tuple[int, int]:
        return self.grid.spread.n_times, self._lines.n_cells

    def bubble(self, first_tr: Array, second_tr: Array) -> Array:
        """χ0_ab,cd(q) = −Σ_k A_ac(k) B_db(k+q), which is A_ac(β − τ, −R) B_db(τ, R), between the form factors."""

        def piece(times: slice) -> Array:
            first = first_tr[self.grid.spread.mirror[times]]
            products = _by_element(first).conj()[self._ca]
            products *= _by_element(second_tr[times])[self._db]
            values = _summed(self._into_element, products, len(first))
            return values.real if self.transform.dtype is float else values

        return self.transform.from_time(piece)

    def exchange(self, v_wq: Array, line_tr: Array) -> Array:
        """Σ_ab(k) = Σ_q V_ac,bd(q) G_cd(k+q), which is V_ac,bd(β − τ, −R) G_cd(τ, R). It overwrites V.

        The result is a matrix over (p, a), like the line: the outer legs are left to the caller.
        """
        sigma_tr = np.zeros((*line_tr.shape[:2], self._width**2), line_tr.dtype)
        for times, piece in self.transform.to_time(v_wq, overwrite=True):  # V_cd,ab(−R) = V_ab,cd(R)*
            mirrored = self.grid.spread.mirror[times]
            products = _by_element(line_tr[mirrored])[self._db]
            products *= _by_element(piece).conj()[self._element]
            sigma_tr[mirrored] = _summed(self._into_line, products, len(piece))
        sigma_wk = self._lines.from_time(lambda times: sigma_tr[times])
        return sigma_wk.reshape(*sigma_wk.shape[:2], self._width, self._width)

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
