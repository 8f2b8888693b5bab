"""The discretised lattice: frequency basis, irreducible k-points, and their spread over the ranks.

Names carry the mesh. `x_wk` is [ω, k, a, b], on the nodes ω > 0 and this rank's irreducible k.
`x_tr` is [τ, R, a, b], on this rank's times and the irreducible R. Every such field obeys
X(−iω, k) = X(iω, k)†, which is what makes the negative frequencies redundant.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..base.basis import Basis
from ..base.linalg import Array, inv, largest_eigenvalue, mul
from ..base.parallel import Team
from ..model.lattices import Lattice
from ..model.particle_hole import ParticleHole
from .fourier import Distribution, Transform, chunks, transform_for
from .mesh import Mesh


class Grid:
    """One-particle functions on the lattice."""

    def __init__(
        self, lattice: Lattice, mesh: Mesh, basis: Basis, team: Team, particle_hole: ParticleHole | None = None
    ) -> None:
        self.particle_hole = particle_hole
        self.mesh, self.basis, self.team, self.n_orbitals = mesh, basis, team, lattice.n_orbitals
        self.spread = Distribution(team, len(mesh), len(basis.tau))
        self.h_k = mesh.hamiltonian(lattice)[self.spread.points]
        self.weights = mesh.weights[self.spread.points]
        self.h_loc = self.average(self.h_k[None])[0]

    def on_k(self, local: Array) -> Array:
        """A local function [node, a, b] in the shape that broadcasts against `x_wk`."""
        return local[self.basis.fermion.positive, None]

    def green(self, mu: float, sigma_wk: Array) -> Array:
        """G = (iω + μ − H(k) − Σ)⁻¹."""
        energy = (self.basis.fermion.iw + mu)[:, None, None] * np.eye(self.n_orbitals)
        return inv(self.on_k(energy) - sigma_wk - self.h_k)

    def average(self, x_wk: Array) -> Array:
        """The average over the whole zone and all ranks, [ω, a, b]."""
        partial = self.weights @ x_wk.reshape(*x_wk.shape[:2], self.n_orbitals**2)
        return self.mesh.symmetry.symmetrised(self.team.sum(partial).reshape(len(x_wk), *x_wk.shape[2:]))

    def local(self, x_wk: Array) -> Array:
        """The zone average as a local function, on all nodes."""
        return self.basis.fermion.complete(self.average(x_wk))

    def gathered(self, x_wk: Array) -> Array:
        """[ω, k, ...] with all the irreducible k, on every rank."""
        return self.team.join(x_wk, 1, self.spread.point_shares)

    def largest(self, values: Array) -> float:
        """The largest magnitude on any rank."""
        return self.team.max(np.abs(values).max(initial=0.0))

    @cached_property
    def transform(self) -> Transform:
        return transform_for(self.mesh, self.basis.fermion, self.spread, 1, np.arange(self.n_orbitals**2))

    def to_time(self, x_wk: Array) -> Array:
        """X(τ, R) = (T/N) Σ e^{−iωτ − ik·R} X(iω, k)."""
        size = self.n_orbitals
        x_tr = np.empty((self.spread.n_times, len(self.mesh.r.points), size * size), self.transform.dtype)
        for times, piece in self.transform.to_time(x_wk.reshape(*x_wk.shape[:2], size * size)):
            x_tr[times] = piece
        return x_tr.reshape(*x_tr.shape[:2], size, size)

    def from_time(self, x_tr: Array) -> Array:
        """The inverse of `to_time`."""
        flat = x_tr.reshape(*x_tr.shape[:2], self.n_orbitals**2)
        x_wk = self.transform.from_time(lambda times: flat[times].copy())
        return x_wk.reshape(*x_wk.shape[:2], *x_tr.shape[2:])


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
