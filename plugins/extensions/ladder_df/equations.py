"""The dual-fermion ladder with a three-frequency vertex (paper, appendix B).

At one ν and q, F is a matrix over (ω, pair), held as [ω, pair, ω′, pair]; χ̃0 is diagonal in ω, [q, ω, pair, pair].
"""

from __future__ import annotations

from functools import partial

import numpy as np

from triqs_edf import LatticeProblem, Vertex
from triqs_edf.toolkit import Array, chunks, components, dagger, one_plus, over_channels

from ...shared.dual_loop import Ladders
from .box import Box

NEGLIGIBLE = 1e-11  # of the largest element: pairs that nothing larger joins get ladders of their own


class DenseLadder:
    """Σ̃_ab(k) = Σ_q [¼ V_c + ¾ V_s]_ac,bd(ω, ω, q) G̃_cd(k+q), with V = F χ̃0 (2F̃ − F) and F̃ = (1 + F χ̃0)⁻¹ F.

    These are matrices at each ν ≥ 0 and irreducible q. The ranks share out the ν.
    """

    def __init__(self, problem: LatticeProblem, vertex: Vertex, size: int, last: int) -> None:
        self.grid, team = problem.grid, problem.grid.team
        self.box = Box(self.grid.basis, self.grid.mesh, size)
        self.fit = self.box.fit_matrix()
        self.own = range(team.rank, last + 1, team.size)
        self.f = {m: {r: on_box(vertex, r, self.box.window(m), m) for r in "cs"} for m in {0, *self.own}}

    def __call__(self, g_dual: Array) -> Ladders:
        g_box = self.box.from_nodes(self.grid.gathered(g_dual))
        line_r = self.box.in_space(self.grid.mesh.unfolded(g_box))
        static = self.box.bubble(line_r, line_r, 0)[self.grid.spread.points]
        spin, charge = (_leading_eigenvalue(self.f[0][r], static) for r in "sc")
        return Ladders(spin, charge, partial(self._self_energy, line_r))

    def _self_energy(self, line_r: Array, scale: float) -> Array:
        box, sigma_r = self.box, np.zeros_like(line_r)
        for m in self.own:
            chi0 = scale * box.bubble(line_r, line_r, m)
            v = over_channels(_interaction(self.f[m]["c"], chi0), _interaction(self.f[m]["s"], chi0))
            line = line_r[m:] * (1.0 if m else 0.5)
            v_r = box.reflected(box.in_space(box.mesh.unfolded(v, order=2))).reshape(*line.shape, *line.shape[-2:])
            sigma_r[: len(v)] += np.einsum("...acbd,...cd->...ab", v_r, line)
        from_positive = self.grid.team.sum(box.from_space(sigma_r))[:, self.grid.spread.points] / box.basis.beta
        sigma = (from_positive + dagger(from_positive[::-1]))[len(box.n) // 2 :]  # ν < 0 is the mirror image
        return np.tensordot(self.fit, np.concatenate([(sigma + dagger(sigma)) / 2, (sigma - dagger(sigma)) / 2j]), 1)


def on_box(vertex: Vertex, channel: str, n: Array, m: int, n_prime: Array | None = None) -> Array:
    """F as [ω, pair, ω′, pair]."""
    f = vertex.slice(channel, n, n if n_prime is None else n_prime, m)
    return f.reshape(*f.shape[:2], f.shape[2] ** 2, -1).swapaxes(1, 2)


def coupled_pairs(f: Array, chi0: Array) -> list[Array]:
    """The pairs that F touches, in groups that neither F nor χ̃0 joins."""
    by_vertex, by_bubble = np.abs(f).max(axis=(0, 2)), np.abs(chi0).max(axis=(0, 1), initial=0.0)
    joined = by_vertex >= NEGLIGIBLE * by_vertex.max()
    touched = joined.any(axis=0)
    labels = components((joined | (by_bubble > NEGLIGIBLE * by_bubble.max())) & touched & touched[:, None])
    return [np.flatnonzero(labels == label) for label in np.unique(labels[touched])]


def rungs(f: Array, chi0: Array) -> Array:
    """F χ̃0 as [q, (ω, pair), (ω′, pair)]."""
    size = f.shape[0] * f.shape[1]
    if f.shape[1] == 1:
        return f.reshape(size, size) * chi0.reshape(-1, 1, size)
    return (f.reshape(size, *f.shape[2:]).swapaxes(0, 1) @ chi0).swapaxes(1, 2).reshape(-1, size, size)


def _interaction(f: Array, chi0: Array) -> Array:
    """V(ω, ω) as [ω, q, pair, pair]."""
    v = np.zeros(chi0.shape, complex)
    for pairs in coupled_pairs(f, chi0):
        block, shape = f[:, pairs][..., pairs], (len(f), len(pairs))
        matrix = block.reshape(1, np.prod(shape), -1)
        for q in chunks(len(chi0), block.size):
            rung = rungs(block, chi0[q, :, pairs[:, None], pairs])
            rest = 2 * np.linalg.solve(one_plus(rung.copy()), matrix) - matrix
            rows, columns = rung.reshape(len(rung), *shape, -1), rest.reshape(len(rung), -1, *shape)
            v[q, :, pairs[:, None], pairs] = rows @ columns.swapaxes(1, 2)
    return v.swapaxes(0, 1)


def _leading_eigenvalue(f: Array, chi0: Array) -> Array:
    """The largest eigenvalue of −F χ̃0 at ν = 0."""
    values = np.full(len(chi0), -np.inf)
    for pairs in coupled_pairs(f, chi0):
        block = f[:, pairs][..., pairs]
        for q in chunks(len(chi0), block.size):
            rung = -rungs(block, chi0[q, :, pairs[:, None], pairs])
            if f.shape[1] == 1:  # for one band ω → −ω conjugates this matrix, so it has a real twin
                rung = rung.real + rung.imag[..., ::-1]
            values[q] = np.maximum(values[q], np.linalg.eigvals(rung).real.max(axis=-1))
    return values
