"""A one-band vertex with two form factors, which EDF treats with three bubbles."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...base.linalg import Array
from .base import Vertex


@dataclass(frozen=True, eq=False)
class LowRankVertex(Vertex):
    """F_r = Σ_ij f_i(ω, ν) M_r,ij(ν) f_j(ω′, ν), with f_0 = 1 and f_1 = u(ω) u(ω+ν)."""

    form: ClassVar[str] = "low_rank"
    bare: dict[str, float]  # Λ_r for r = c, s, the limit of M_r,00
    phi: dict[str, Array]  # M_r without that limit, [bosonic node, 2, 2], real and symmetric
    factor: Array  # u, [fermionic node], decaying

    def matrix(self, channel: str, m: Array | None = None) -> Array:
        """M_r as [m, 2, 2], by default on the bosonic nodes."""
        phi = self.phi[channel] if m is None else self.basis.boson.evaluate(self.phi[channel], m)
        return phi.real + np.diag([self.bare[channel], 0.0])

    def contracted(self, channel: str, m: Array, bubbles: Array) -> tuple[Array, Array]:
        """Σ_ω′ F χ0 in the form factors, [m, 2], and Σ_ωω′ χ0 F χ0, [m], for the impurity's χ0 = −T g g.

        `bubbles` is Σ_ω f_i χ0 as [m, 2]. A vertex that knows these sums better than its M does overrides this.
        """
        once = np.einsum("mij,mj->mi", self.matrix(channel, m), bubbles)
        return once, (once * bubbles).sum(axis=-1)

    def evaluate(self, channel: str, n: Array, n_prime: Array, m: int) -> Array:
        def form_factors(indices: Array) -> Array:
            first, second = (self.basis.fermion.evaluate(self.factor, indices + shift) for shift in (0, m))
            return np.array([np.ones(len(indices)), first * second])

        values = form_factors(n).T @ self.matrix(channel, np.array([m]))[0] @ form_factors(n_prime)
        return values.reshape(*values.shape, 1, 1, 1, 1)
