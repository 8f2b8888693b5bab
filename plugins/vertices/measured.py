"""The vertex from a measured two-particle Green's function."""

from __future__ import annotations

import numpy as np

from triqs_edf import ImpuritySolution, InputError, Model, VertexPlugin
from triqs_edf.toolkit import Array, TabulatedVertex, two_particle_data

from ..shared.refusals import require_one_band


class Measured(VertexPlugin):
    """The three-frequency vertex of one band, from cthyb's G2_iw_ph or from given data, for `ladder_df`."""

    form = TabulatedVertex.form
    needs = frozenset({"g2"})

    def check(self, model: Model) -> None:
        require_one_band(model, self.label(), "vertex='s2f'")

    def build(self, solution: ImpuritySolution) -> TabulatedVertex:
        data = two_particle_data(solution.measured.get("g2"), solution.basis.beta)
        values = {r: data[f"F_{r}"] for r in "cs"} if "F_c" in data else _amputated(data, solution)
        u = solution.problem.interaction.tensor.real.item()
        if "F_c" in data and u * np.median((values["c"] - values["s"]).real) < 0:
            raise InputError("F_c − F_s has the wrong sign: at high frequencies F_c must tend to U, and F_s to −U.")
        return TabulatedVertex(solution.basis, {r: _symmetrised(f) for r, f in values.items()})


def _amputated(data: dict[str, Array], solution: ImpuritySolution) -> dict[str, Array]:
    """F_c,s = −(connected G2_↑↑ ± connected G2_↑↓) / [g(ω) g(ω+ν) g(ω′) g(ω′+ν)].

    The disconnected part of TRIQS's G2_iw_ph is β δ_ν0 g(ω) g(ω′) − β δ_σσ′ δ_ωω′ g(ω) g(ω+ν).
    """
    beta, last, size = solution.basis.beta, len(data["up_up"]) // 2, data["up_up"].shape[1] // 2
    reach, n = size + last, np.arange(-size, size)
    g = data["g"] if "g" in data else solution.green(np.arange(-reach, reach))[:, 0, 0]
    line = g[n + reach]
    pair = line * g[n + reach + np.arange(-last, last + 1)[:, None]]

    equal, opposite = data["up_up"] + beta * pair[:, :, None] * np.eye(2 * size), data["up_down"].copy()
    for block in (equal, opposite):
        block[last] -= beta * np.outer(line, line)
    _check_convention(equal / beta, opposite / beta, pair)
    legs = pair[:, :, None] * pair[:, None, :]
    return {"c": -(equal + opposite) / legs, "s": -(equal - opposite) / legs}


def _check_convention(equal: Array, opposite: Array, pair: Array) -> None:
    """At large ω = ω′ the connected part is far below g(ω) g(ω+ν); another convention leaves ±1 of it."""
    outer = np.abs(np.linspace(-1, 1, pair.shape[1])) > 0.6
    ratios = [np.median((np.einsum("mii->mi", block) / pair).real[:, outer]) for block in (equal, opposite)]
    if np.abs(ratios).max() > 0.6:
        raise InputError(
            "g2 does not tend to its disconnected part at high frequencies. It must be G2_iw_ph of this impurity, "
            "in the block order AABB and with its disconnected part, and its box must reach beyond ω = U."
        )


def _symmetrised(f: Array) -> Array:
    """Average over F(ω, ω′, ν) = F(ω′, ω, ν) = F(−ω, −ω′, −ν)*, which noise breaks."""
    f = f + f.swapaxes(1, 2)
    return (f + f[::-1, ::-1, ::-1].conj()) / 4
