"""Particle-hole symmetry, which fixes μ and the filling of a half-filled bipartite model.

The DMFT loop imposes it where it holds. In a Mott gap the density does not fix μ, and IPT+parquet's
symmetric solution is unstable: left alone, rounding errors would carry μ to the edge of the gap.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..base.linalg import Array, dagger
from .model import Model
from .symmetry import TOLERANCE, OrbitalSearch, normalised


@dataclass(frozen=True, eq=False)
class ParticleHole:
    """c_{R,a} → ± s_a c†_{R,πa}. It turns X(iω)[b, a] into −s_a s_b X(−iω)[πa, πb], for X = Σ − Σ^HF(½)."""

    mu: float
    half_filled: Array  # Σ^HF with every orbital half filled
    permutation: Array
    signs: Array

    @property
    def is_involution(self) -> bool:
        """Whether doing it twice changes nothing, which averaging over it needs."""
        twice = self.signs * self.signs[self.permutation]
        return bool((self.permutation[self.permutation] == np.arange(len(twice))).all() and (twice == twice[0]).all())

    def _average(self, x: Array, at_minus_omega: Array) -> Array:
        image = at_minus_omega[..., self.permutation[:, None], self.permutation] * np.outer(self.signs, self.signs)
        return (x - image.swapaxes(-1, -2)) / 2

    def symmetrised(self, constant: Array, dynamic: Array) -> tuple[Array, Array]:
        """The symmetric part of Σ = constant + dynamic."""
        offset = constant - self.half_filled
        return self.half_filled + self._average(offset, offset), self._average(dynamic, dynamic[::-1])


def detect_particle_hole(model: Model, mesh: Sequence[int]) -> ParticleHole | None:
    """The symmetry, if this plain model has it at its own density or μ, and on this mesh."""
    lattice, one = model.lattice, np.eye(model.n_orbitals)
    half_filled, hoppings = model.interaction.hartree_fock(one / 2), lattice.matrices.copy()
    mu = float(np.trace(lattice.onsite + half_filled).real) / model.n_orbitals
    scale = np.abs(hoppings).max() + model.interaction.strength
    if model.density != model.capacity / 2 and (model.mu is None or abs(model.mu - mu) > TOLERANCE * scale):
        return None
    hoppings[~lattice.vectors.any(axis=1)] += half_filled - mu * one
    hoppings /= scale or 1.0
    search = OrbitalSearch(hoppings, normalised(model.interaction.tensor), transposed=True)
    for staggered in product(*((1, 0) if size % 2 == 0 else (0,) for size in mesh)):
        action = search.find(-dagger(hoppings) * (-1.0) ** (lattice.vectors @ staggered)[:, None, None])
        if action is not None and (found := ParticleHole(mu, half_filled, *action)).is_involution:
            return found
    return None
