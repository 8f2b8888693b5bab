"""The dual-fermion ladder with a three-frequency vertex (paper, appendix B), and its susceptibility."""

from __future__ import annotations

import numpy as np

from triqs_edf import LatticeProblem, Vertex
from triqs_edf.toolkit import Array, LatticeResult, TabulatedVertex, bubble, chunks, one_plus

from ...shared.mesh_bubbles import WholeMeshBubbles
from .box import Box


class DenseLadder:
    """Σ̃(k) = Σ_q [¼ V_c + ¾ V_s](ω, ω, q) G̃(k+q), with V = F χ̃0 (2F̃ − F) and F̃ = (1 + F χ̃0)⁻¹ F.

    These are matrices over ω and ω′, at each ν ≥ 0 and irreducible q. The ranks share out the ν.
    """

    def __init__(self, problem: LatticeProblem, vertex: Vertex, size: int, last: int) -> None:
        self.grid, team = problem.grid, problem.grid.team
        self.box = Box(self.grid.basis, self.grid.mesh, size)
        self.fit = self.box.fit_matrix()
        self.own = range(team.rank, last + 1, team.size)
        self.f = {m: {r: _matrix(vertex, r, self.box.window(m), m) for r in "cs"} for m in {0, *self.own}}

    def bubble(self, g_dual: Array) -> tuple[Array, Array]:
        g_box = self.box.from_nodes(self.grid.gathered(g_dual))
        self.line_r, self.reflected = self.box.to_space(g_box), self.box.reflected(g_box)
        static = self.box.bubble(self.reflected, self.line_r, 0)[self.grid.spread.points]
        return _leading_eigenvalue(self.f[0]["s"], static), _leading_eigenvalue(self.f[0]["c"], static)

    def self_energy(self, scale: float) -> Array:
        box, sigma_r = self.box, np.zeros_like(self.line_r)
        for m in self.own:
            chi0 = scale * box.bubble(self.reflected, self.line_r, m)
            v = 0.25 * _interaction(self.f[m]["c"], chi0) + 0.75 * _interaction(self.f[m]["s"], chi0)
            sigma_r[: len(v)] += box.reflected(v) * self.line_r[m:] * (1.0 if m else 0.5)
        from_positive = self.grid.team.sum(box.from_space(sigma_r))[:, self.grid.spread.points] / box.basis.beta
        sigma = (from_positive + from_positive[::-1].conj())[len(box.n) // 2 :]  # ν < 0 is the mirror image
        return (self.fit @ np.vstack([sigma.real, sigma.imag]))[..., None, None]


def _matrix(vertex: Vertex, channel: str, n: Array, m: int) -> Array:
    return vertex.slice(channel, n, n, m).reshape(len(n), len(n))


def _interaction(f: Array, chi0: Array) -> Array:
    """V(ω, ω) as [ω, q], from χ̃0 [q, ω]."""
    v = np.empty(chi0.shape, complex)
    for q in chunks(len(chi0), f.size):
        rung = f * chi0[q, None, :]
        v[q] = np.einsum("qij,qji->qi", rung, 2 * np.linalg.solve(one_plus(rung.copy()), f[None]) - f)
    return v.T


def _leading_eigenvalue(f: Array, chi0: Array) -> Array:
    """The largest eigenvalue of −F χ̃0 at ν = 0. Since ω → −ω conjugates that matrix, it has a real twin."""
    values = np.empty(len(chi0))
    for q in chunks(len(chi0), f.size):
        rung = -f * chi0[q, None, :]
        values[q] = np.linalg.eigvals(rung.real + rung.imag[..., ::-1]).real.max(axis=-1)
    return values


def dense_susceptibility(lattice: LatticeResult, vertex: Vertex, channel: str, wanted: Array, size: int) -> Array:
    """χ_r = χ0[G, G] − Σ_ωω′ B(ω) F̃(ω, ω′) B(ω′) as [m, q], with B the bubble of G / (1 + Σ̃ g).

    B falls only as 1/ω², so one more row and column stand for all ω outside the box.
    """
    box, mesh, basis = Box(lattice.basis, lattice.mesh, size), lattice.mesh, lattice.basis
    g = lattice.impurity.green(box.n)[:, 0]
    green, sigma = (mesh.reduced(x)[..., 0, 0] for x in (lattice.green(box.n), lattice.sigma(box.n)))
    screening = 1 - (sigma - lattice.impurity.sigma(box.n)[:, 0]) * g
    joining = green * screening
    lines = [(box.reflected(x), box.to_space(x)) for x in (joining, screening * (joining - g))]
    local = basis.boson.evaluate(bubble(basis, lattice.impurity.g, lattice.impurity.g), wanted)[:, 0, 0]
    bare = lattice.impurity.problem.interaction.bare[channel].item()

    on_nodes = lattice.on_nodes()[0]
    chi = WholeMeshBubbles(lattice, wanted)(on_nodes, on_nodes)[..., 0, 0]
    for row, m in enumerate(wanted):
        inside = -(g[: len(g) - m] * g[m:])[:, 0] / basis.beta
        outside = local[row] - inside.sum()
        f = _matrix(vertex, channel, box.window(m), m)
        if isinstance(vertex, TabulatedVertex):
            edge, corner = _limits(f, inside, outside, bare)
        else:
            edge, corner = _far_values(vertex, channel, box.window(m), m)
        f = np.block([[f, edge[0][:, None]], [edge[1], corner]])
        ends, chi0 = (np.pad(box.bubble(*line, m), ((0, 0), (0, 1))) for line in lines)
        ends[:, -1] = outside
        correction = np.empty(len(ends), complex)
        for q in chunks(len(ends), f.size):
            solved = np.linalg.solve(one_plus(f * chi0[q, None, :]), f @ ends[q, :, None])
            correction[q] = (ends[q] * solved[..., 0]).sum(axis=-1)
        chi[row] -= correction[mesh.k.owner]
    return chi


def _limits(f: Array, inside: Array, outside: complex, bare: complex) -> tuple[list[Array], complex]:
    """F(ω, ∞) = F(∞, ω) = Λ (1 − Σ_ω′ F χ0) and F(∞, ∞) = Λ (1 − Λ χ) of an exact vertex, with χ0 split at the box."""
    edge = bare * (1 - f @ inside) / (1 + bare * outside)
    return [edge, edge], bare * (1 - edge @ inside) / (1 + bare * outside)


def _far_values(vertex: Vertex, channel: str, n: Array, m: int) -> tuple[list[Array], complex]:
    """F(ω, far), F(far, ω) and F(far, far), for a vertex that is known everywhere."""
    near, far = (np.array([factor * n[0], -1 - m - factor * n[0]]) for factor in (2, 3))
    f = vertex.slice(channel, np.append(n, near), np.concatenate([n, near, far]), m)[..., 0, 0, 0, 0]
    return [f[:-2, -4:-2].mean(axis=1), f[-2:, :-4].mean(axis=0)], f[-2:, -2:].mean()
