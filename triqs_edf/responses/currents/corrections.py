"""What the ladder adds to the current's correlator. doc/responses.md numbers the equations.

A field of the frequency ν changes G̃ by X = M′(ω) v M(ω + ν), and with it Σ̃. Each line of the diagram of Σ̃ can take
that change: the open one gives the crossed ladder, and those in the bubbles give the diagrams with two ladders.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.fft on first use

from ...base.diagrams import ladder_sum
from ...base.free_memory import require_memory
from ...base.linalg import Array, along_first, dagger, mul, one_plus
from ...contract.dual import Rungs, dual_lines
from ...contract.vertices.form_factors import FormFactorVertex
from ...grids.fourier import chunks
from ...grids.mesh import Orbits
from ...model.impurities import turned
from ...model.spin import over_channels
from .bubble import CellLines
from .shifted import ShiftedBasis
from .triangles import SINGLE, Change, Triangles, leg_pairs, opposites


class Parts(NamedTuple):
    """The corrections of Λ at one ν, each as [i, j]."""

    local: Array  # the charge ladder at q = 0, which is all of DMFT's
    crossed: Array
    two_ladders: Array


class Corrections:
    """Those of the ladder of `vertex`. Without `dual`, Σ̃ is zero and has no change."""

    def __init__(self, lines: CellLines, vertex: FormFactorVertex, dual: bool) -> None:
        self._lines, self._vertex, self._dual, self._mesh = lines, vertex, dual, lines.mesh
        self._own = own = lines.lattice.correlated
        self._basis, self._spin, self._states = own.basis, own.model.spin, len(vertex.bare["c"])
        triangles = 2 * len(self._basis.n) * len(self._mesh) * self._states**2 * lines.velocities.dimension
        advice = "Use vertex_corrections=False, or a coarser mesh."
        require_memory(32.0 * triangles * dual, "The vertex corrections of the current", advice)
        rungs = Rungs(own.grid, vertex)
        pairs, chi0_wq = rungs.pairs, rungs.bubble(own.dual_lines().dual).chi0_wq

        def on_mesh(x_wq: Array, chosen: Array, to_space: bool = False) -> Array:
            """On all bosonic nodes at these q, or at these R."""
            half = np.empty((len(x_wq), 1 + to_space, len(chosen[0]), self._states, self._states), complex)
            for row, values in zip(half, x_wq, strict=True):
                whole = pairs.mesh.unfolded(pairs.whole(values[None])).reshape(1, -1, self._states, self._states)
                row[...] = (self._in_space(whole) if to_space else whole)[0, chosen]
            return np.concatenate([dagger(half[:0:-1, -1]), half[:, 0]])  # X(−ν, R) = X(ν, −R)†

        self._uniform = self._basis.boson.complete(pairs.whole(chi0_wq[:, :1])[:, 0])  # χ̃0 at q = 0
        if not dual:
            return
        added = {r: rungs.nonlocal_part(r, chi0_wq) for r in rungs.matrix}
        self._added = {r: on_mesh(x, self._mesh.k.points[None]) for r, x in added.items()}
        self._cells = cells = Orbits(self._mesh.shape, self._mesh.symmetry.rotations)
        self._opposite = opposites(self._mesh)
        second = rungs.each_block(lambda chi0, c, s: over_channels(mul(c, chi0, c), mul(s, chi0, s)), chi0_wq)
        exchange = -2 * over_channels(added["c"], added["s"]) - second
        self._exchange = on_mesh(exchange, np.array([self._opposite[cells.points], cells.points]), True)  # V(ν, −R)
        green, sigma = own.on_nodes()
        dual_green = self._in_space(dual_lines(green, sigma, own.impurity.g[:, None]).dual)
        self._triangles = Triangles(vertex, self._mesh, dual_green, pairs.elements)

    def _in_space(self, x_wk: Array) -> Array:
        """X(R) from X(k), both [ω, point, ...]."""
        shaped, axes = x_wk.reshape(len(x_wk), *self._mesh.shape, -1), range(1, 1 + len(self._mesh.shape))
        return scipy.fft.fftn(shaped, axes=axes, norm="forward").reshape(x_wk.shape)

    def __call__(self, m: int) -> Parts:
        basis = ShiftedBasis(self._basis, m)
        n, symmetrised = basis.fermion.indices, self._lines.velocities.symmetrised
        forward, backward = self._changes(n, m)
        legs = [[self._vertex.leg(number, at) for number in range(1, 5)] for at in (n, n + m)]
        changes = Change(forward, *legs), Change(backward, *legs[::-1])
        local = self._local(basis, m, *changes)
        if not self._dual:
            return Parts(*map(symmetrised, (local, 0 * local, 0 * local)))
        return Parts(*map(symmetrised, (local, self._crossed(basis, *changes), self._two_ladders(basis, m, *changes))))

    def _changes(self, n: Array, m: int) -> list[Array]:
        """X(ω, ω + ν) and X(ω + ν, ω) as [ω, R, i, a, b], eq. T3."""
        own, lines, ends = self._own, self._lines, []
        for at in n, n + m:
            green, g = lines.green(at, lines.sigma(at)), own.impurity.green(at)[:, None]
            sigma = own.sigma(at).reshape(len(at), -1, *g.shape[2:]) - own.impurity.sigma(at)[:, None]
            entering = mul(one_plus(-mul(g, sigma)), own.grid.projection @ green)
            ends.append((entering, mul(green @ dagger(own.grid.projection), one_plus(-mul(sigma, g)))))
        return [
            self._in_space(mul(a[0][:, :, None], lines.v, b[1][:, :, None])).astype(SINGLE)
            for a, b in (ends, ends[::-1])
        ]

    def _local(self, basis: ShiftedBasis, m: int, forward: Change, backward: Change) -> Array:
        """Eq. T4, summed as `FormFactorLadder.chi_of` sums χ: a vertex may know its sums with g v g better than M."""
        vertex, n, (a, b) = self._vertex, basis.fermion.indices, np.divmod(self._vertex.pairs, self._vertex.n_orbitals)
        sums, v = (
            vertex.local_sums("c", np.array([m, -m])),
            turned(self._lines.v.mean(axis=0), self._own.grid.projection),
        )
        v = v * self._own.grid.within * (sums is not None)
        early, late = (self._own.impurity.green(at)[:, None, None] for at in (n, n + m))
        forward = forward._replace(values=forward.values[:, :1] - early @ v @ late)
        backward = backward._replace(values=backward.values[:, :1] - late @ v @ early)
        ends = np.zeros((2, len(v), vertex.n_factors, len(a)), complex)
        for i, p, q in vertex.terms:
            ends[0, :, i] -= np.tensordot(basis.fermion.total, backward.between(2, q, 1, p, slice(1)), 1)[0][:, b, a]
            ends[1, :, i] -= np.tensordot(basis.fermion.total, forward.between(3, p, 4, q, slice(1)), 1)[0][:, a, b]
        left, right = ends[0].reshape(len(v), -1), ends[1].reshape(len(v), -1).T
        matrix, chi0 = vertex.matrix("c", np.array([m]))[0], self._basis.boson.evaluate(self._uniform, [m])[0]
        before, after, total = left @ matrix, matrix @ right, left @ matrix @ right
        if sums is not None:
            on_left, on_right = v[:, b, a] @ dagger(sums.once[1]), sums.once[0] @ v[:, a, b].T
            total += v[:, b, a] @ sums.twice[0] @ v[:, a, b].T + left @ on_right + on_left @ right
            before, after = before + on_left, after + on_right
        return -self._spin.degeneracy * (total - before @ ladder_sum(chi0 @ matrix, chi0 @ after))

    def _crossed(self, basis: ShiftedBasis, forward: Change, backward: Change) -> Array:
        """Eq. T5. δΣ̃ is V(β − τ, −R) X(τ, R), and the sum over R takes one of each orbit."""
        vertex, cells, fermion = self._vertex, self._cells, basis.fermion
        size, count, (a, b) = vertex.n_orbitals, len(vertex.pairs), np.divmod(vertex.pairs, vertex.n_orbitals)
        exchange = self._basis.boson.at_time(self._exchange, self._basis.beta - basis.tau)
        exchange = exchange.reshape(*exchange.shape[:2], 1, *(vertex.n_factors, count) * 2)
        on_first = np.eye(size)[a]  # sums the pairs (ab) over b
        inner = {
            x: along_first(fermion.to_time, forward.between(2, x[0], 4, x[1], cells.points)) for x in leg_pairs(vertex)
        }
        sigma = dict.fromkeys(leg_pairs(vertex), np.zeros(1))
        for (i, p, q), (j, r, s) in product(vertex.terms, repeat=2):
            sigma[p, r] = sigma[p, r] + exchange[..., i, :, j, :] * inner[q, s][..., b[:, None], b]
        total = np.zeros((self._lines.velocities.dimension,) * 2, complex)
        for (p, r), values in sigma.items():
            change = along_first(fermion.total[:, None] * fermion.from_time, turned(values, on_first.T))
            outer = backward.between(3, r, 1, p, self._opposite[cells.points])
            total += np.einsum("r,wriba,wrjab->ij", cells.counts, outer, change, optimize=True)
        return -self._spin.degeneracy * total

    def _two_ladders(self, basis: ShiftedBasis, m: int, forward: Change, backward: Change) -> Array:
        """Eq. T6."""
        there, back = self._triangles(basis, forward, backward)
        ends, boson = (basis.boson.indices + m, basis.boson.indices), self._basis.boson
        to_ends = [boson.evaluate(np.eye(len(boson)), at) for at in ends]
        local = {r: [self._vertex.matrix(r, at).astype(SINGLE) for at in ends] for r in self._added}
        total = np.zeros((len(there),) * 2, complex)
        for some in chunks(len(self._mesh), there[:, 0].size // 4):
            inner = np.zeros_like(there[:, some])
            for r, weight in self._spin.weights.items():
                added = (along_first(rows, self._added[r][:, some]).swapaxes(0, 1).astype(SINGLE) for rows in to_ends)
                late, early = (matrix + more for matrix, more in zip(local[r], added, strict=True))
                inner += (2 * weight * late) @ there[:, some] @ early
                inner -= (weight * local[r][0]) @ there[:, some] @ local[r][1]
            inner *= (self._mesh.weights[some, None] * basis.boson.total).astype(SINGLE)[..., None, None]
            total += back[:, some].swapaxes(-1, -2).reshape(len(back), -1) @ inner.reshape(len(back), -1).T
        return self._spin.degeneracy / 2 * total
