"""From a measured two-particle Green's function to the vertex F on its box.

Two-particle arrays here are [m, n, n′, pair, pair], with the legs and the pairs of `Vertex`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from triqs_edf import ImpuritySolution, InputError
from triqs_edf.toolkit import SU2, Array, Spin, TabulatedVertex, dagger, inv, mul, pair_product, two_particle_data


def amputated_vertex(solution: ImpuritySolution) -> TabulatedVertex:
    """F_c and F_s from `solution.measured["g2"]`, checked, and averaged over their exact symmetries."""
    size, bare = len(solution.sigma_constant), solution.problem.interaction.bare
    data = two_particle_data(solution.measured.get("g2"), solution.basis.beta, size)
    if "F_c" in data:
        values = {r: data[f"F_{r}"].reshape(*data["F_c"].shape[:3], size**2, size**2) for r in "cs"}
        along_bare = ((values["c"] - values["s"]) * (bare["c"] - bare["s"]).conj()).sum(axis=(-2, -1))
        if np.median(along_bare.real) < 0:
            raise InputError("F_c − F_s has the wrong sign: at high frequencies F_c must tend to U, and F_s to −U.")
    else:
        values = _amputated(data, solution)
    shape = (*values["c"].shape[:3], *((size,) * 4 if size > 1 else ()))
    real = _has_time_reversal(solution)
    return TabulatedVertex(solution.basis, {r: _symmetrised(f, real).reshape(shape) for r, f in values.items()})


def _amputated(data: dict[str, Array], solution: ImpuritySolution) -> dict[str, Array]:
    """F_c,s = −(g g₊)⁻¹ (connected G2_↑↑ ± connected G2_↑↓) (g′ g′₊)⁻¹.

    The disconnected part is β δ_ν0 g_ab(ω) g_dc(ω′) − β δ_σσ′ δ_ωω′ g_ac(ω) g_db(ω+ν).
    """
    beta, orbitals = solution.basis.beta, len(solution.sigma_constant)
    last, size = len(data["up_up"]) // 2, data["up_up"].shape[1] // 2
    reach, n = size + last, np.arange(-size, size)
    g = data["g"].reshape(-1, orbitals, orbitals) if "g" in data else solution.green(np.arange(-reach, reach))
    m = np.arange(-last, last + 1)
    line, shifted = g[n + reach], g[n + reach + m[:, None]]
    equal, opposite = (in_our_order(data[name], orbitals) for name in ("up_up", "up_down"))
    _require_every_element(opposite, solution)
    found = amputated([equal + opposite, equal - opposite], SU2, line, shifted, m, beta)
    _check_convention(found, pair_product(line, shifted) / beta)
    return found


def amputated(
    blocks: Sequence[Array], spin: Spin, line: Array, shifted: Array, m: Array, beta: float
) -> dict[str, Array]:
    """The same from G2 in each channel, which is overwritten. `line` is g(ω) [n, a, b], `shifted` g(ω + ν_`m`)."""
    pair, n = pair_product(line, shifted), np.arange(len(line))
    for block in blocks:
        block[:, n, n] += beta * pair
    blocks[0][m == 0] -= spin.degeneracy * beta * np.einsum("nab,pdc->npabcd", line, line).reshape(blocks[0].shape[1:])
    legs = inv(pair)
    return {r: -mul(legs[:, :, None], block, legs[:, None]) for r, block in zip(spin.channels, blocks, strict=True)}


def in_our_order(block: Array, orbitals: int) -> Array:
    """A copy of TRIQS's ⟨c†_i(ω) c_j(ω+ν) c†_k(ω′+ν) c_l(ω′)⟩ as ⟨c†_c(ω′) c_d(ω′+ν) c†_b(ω+ν) c_a(ω)⟩."""
    box = block.shape[:3]
    return np.einsum("mpncdba->mnpabcd", block.reshape(*box, *(orbitals,) * 4)).copy().reshape(*box, orbitals**2, -1)


def _require_every_element(opposite: Array, solution: ImpuritySolution) -> None:
    """Removing hybridisation lines, as cthyb does, gives exactly zero for the elements that no such lines reach."""
    coupling = np.abs(solution.problem.interaction.bare["c"] - solution.problem.interaction.bare["s"])
    size = np.abs(opposite).max(axis=(0, 1, 2))
    if (missing := (coupling > 1e-6 * coupling.max()) & (size <= 1e-12 * size.max())).any():
        element = np.unravel_index(missing.argmax(), solution.problem.interaction.tensor.shape)
        raise InputError(
            f"g2 lacks elements that the interaction has, such as {tuple(map(int, element))} between opposite spins. "
            "Where Δ is diagonal, cthyb cannot measure spin flip and pair hopping. Use a solver that can, such as "
            "pomerol, or vertex='projected' without g2."
        )


def _check_convention(f: dict[str, Array], pair: Array) -> None:
    """At large ω = ω′ the connected part is far below g(ω) g(ω+ν); another convention leaves ±1 of it."""
    outer = np.abs(np.linspace(-1, 1, pair.shape[1])) > 0.6
    for sign in 1, -1:
        ratio = np.einsum("mnij,mnnji->mni", pair, f["c"] + sign * f["s"]).real[:, outer] / 2
        if np.abs(np.median(ratio, axis=(0, 1))).max() > 0.6:
            raise InputError(
                "g2 does not tend to its disconnected part at high frequencies. It must be G2_iw_ph of this impurity, "
                "in the block order AABB and with its disconnected part, and its box must reach beyond ω = U."
            )


def _has_time_reversal(solution: ImpuritySolution) -> bool:
    """Whether the impurity is real in these orbitals."""
    g = solution.g
    symmetric = np.abs(g - g.swapaxes(1, 2)).max() < 1e-8 * np.abs(g).max()
    return bool(symmetric and np.isrealobj(solution.problem.interaction.tensor))


def _symmetrised(f: Array, real: bool) -> Array:
    """Average over F(ω, ω′, ν) = F(−ω′, −ω, −ν)† and, if `real`, over F(ω′, ω, ν)ᵀ. Noise breaks both."""
    if real:
        f = (f + f.swapaxes(1, 2).swapaxes(3, 4)) / 2
    return (f + dagger(f[::-1, ::-1, ::-1].swapaxes(1, 2))) / 2
