"""The lattice susceptibility of the ladder with a three-frequency vertex."""

from __future__ import annotations

import numpy as np

from triqs_edf import Vertex
from triqs_edf.toolkit import Array, Bubbles, LatticeResult, TabulatedVertex, Team, bubble, chunks, dual_lines, one_plus

from ...shared.amputation import bordered, pair_product, with_exact_limits
from .box import Box
from .equations import coupled_pairs, on_box, rungs


def dense_susceptibility(lattice: LatticeResult, vertex: Vertex, channel: str, wanted: Array, size: int) -> Array:
    """χ_r = χ0[G, G] − Σ_ωω′ χ0[M, M′](ω) F̃(ω, ω′) χ0[M′, M](ω′) as [m, q, pair, pair], for ν ≥ 0.

    M = G (1 + Σ̃ g)⁻¹ and M′ = (1 + g Σ̃)⁻¹ G. Their bubbles fall only as 1/ω², so one more row and column
    of F stand for all ω outside the box.
    """
    box, mesh, basis = Box(lattice.basis, lattice.mesh, size), lattice.mesh, lattice.basis
    g, on_nodes = lattice.impurity.green(box.n), lattice.on_nodes()
    green, sigma_nonlocal = (basis.fermion.evaluate(x, box.n) for x in on_nodes)
    dual, leaving, entering = (box.in_space(line) for line in dual_lines(green, sigma_nonlocal, g[:, None]))
    local = basis.boson.evaluate(bubble(basis, lattice.impurity.g, lattice.impurity.g), wanted)

    irreducible = on_nodes[0][:, mesh.k.points]
    chi = Bubbles(lattice.grid_for(Team.alone()), wanted)(irreducible, irreducible)
    for row, m in enumerate(wanted):
        inside = -pair_product(g[: len(g) - m], g[m:]) / basis.beta
        outside = local[row] - inside.sum(axis=0)
        f = on_box(vertex, channel, box.window(m), m)
        if isinstance(vertex, TabulatedVertex):
            f = with_exact_limits(f, inside, outside, lattice.impurity.problem.interaction.bare[channel])
        else:
            f = _with_far_values(f, vertex, channel, box.window(m), m)
        left, right, chi0 = (
            np.pad(box.bubble(first, second, m), ((0, 0), (0, 1), (0, 0), (0, 0)))
            for first, second in ((leaving, entering), (entering, leaving), (dual, dual))
        )
        left[:, -1] = right[:, -1] = outside
        chi[row] -= _ladder(left, f, chi0, right)
    return mesh.unfolded(chi, order=2).reshape(len(chi), mesh.size, *chi.shape[2:])


def _ladder(left: Array, f: Array, chi0: Array, right: Array) -> Array:
    """Σ_ωω′ left(ω) [(1 + F χ̃0)⁻¹ F](ω, ω′) right(ω′), as [q, pair, pair]."""
    total = np.zeros(left[:, 0].shape, complex)
    for pairs in coupled_pairs(f, chi0):
        block, size = f[:, pairs][..., pairs], len(f) * len(pairs)
        for q in chunks(len(total), block.size):
            rung = rungs(block, chi0[q, :, pairs[:, None], pairs])
            source = block.reshape(size, size) @ right[q, :, pairs].reshape(len(rung), size, -1)
            end = left[q, :, :, pairs].swapaxes(1, 2).reshape(len(rung), -1, size)
            total[q] += end @ np.linalg.solve(one_plus(rung), source)
    return total


def _with_far_values(f: Array, vertex: Vertex, channel: str, n: Array, m: int) -> Array:
    """For a vertex that is known everywhere."""
    near, far = (np.array([factor * n[0], -1 - m - factor * n[0]]) for factor in (2, 3))
    column, row = on_box(vertex, channel, n, m, near).mean(axis=2), on_box(vertex, channel, near, m, n).mean(axis=0)
    return bordered(f, column, row, on_box(vertex, channel, near, m, far).mean(axis=(0, 2)))
