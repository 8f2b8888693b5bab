"""All that follows from the electron's spin. The rest of the package asks here.

With SU(2) symmetry a function is kept for one spin, and has the channels charge and spin. Spinors have the index
2a + σ for the orbital a and the spin σ, and one particle-hole channel, "ph". They are fermions with one flavour, so the
equations of SU(2) hold for them with the degeneracy 1.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ..base.linalg import Array

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_COMPONENTS = {"c": np.eye(2)[None] / np.sqrt(2), "s": PAULI / np.sqrt(6)}  # of spinors: χ_s is the mean of three


@dataclass(frozen=True, eq=False)
class Spin:
    """How the spin enters. The channels are charge c and spin s, and for pairs the singlet e and the triplet o."""

    degeneracy: int  # of each index
    weights: Mapping[str, float]  # of each particle-hole channel in what a line exchanges
    crossing: Mapping[str, Mapping[str, float]]  # [r][r′]: the weight with which the ladder of r′ enters channel r
    operators: Array  # S_x, S_y and S_z as [i, σ, σ′]

    @property
    def channels(self) -> tuple[str, ...]:
        """The particle-hole channels. The first holds the charge."""
        return tuple(self.weights)

    @property
    def indices(self) -> int:
        """How many each orbital has."""
        return 2 // self.degeneracy

    def bare(self, tensor: Array) -> dict[str, Array]:
        """Λ_r of the interaction U_abcd, as matrices over pairs (ab),(cd): Λ_c = U_c and Λ_s = −U_s."""
        direct, exchange = np.einsum("adbc->abcd", tensor), np.einsum("adcb->abcd", tensor)
        vertices = {self.channels[0]: self.degeneracy * direct - exchange}
        if self.crossing:
            pairs = {"e": (exchange + direct).swapaxes(1, 3) / 2, "o": (exchange - direct).swapaxes(1, 3) / 2}
            vertices |= {"s": -exchange} | pairs
        return {r: vertex.reshape(len(tensor) ** 2, -1).astype(complex) for r, vertex in vertices.items()}

    def crossed(self, channel: str, ladders: Mapping[str, Array]) -> Array:
        """What these `ladders` of other channels add to `channel`. The caller reorders their legs."""
        first, *others = (self.crossing[channel][r] * values for r, values in ladders.items())
        return sum(others, first)

    def exchanged(self, ladders: Iterable[Array]) -> Array:
        """What a line exchanges, from the V_r of each of `channels`."""
        first, *others = (weight * v for weight, v in zip(self.weights.values(), ladders, strict=True))
        return sum(others, first)

    def electrons(self, density_matrix: Array) -> float:
        """The electrons of both spins."""
        return self.degeneracy * float(np.trace(density_matrix).real)

    def by_orbital(self, values: Array) -> Array:
        """The sum over both spins of `values`[..., index], as [..., orbital]."""
        return self.degeneracy * values.reshape(*values.shape[:-1], -1, self.indices).sum(axis=-1)

    def holding(self, part: str) -> str:
        """The channel that holds the charge "c" or the spin "s"."""
        return part if part in self.channels else self.channels[0]

    def components(self, part: str) -> Array:
        """Matrices [:, σ, σ′] over an orbital's indices, whose susceptibilities add up to χ_c or χ_s."""
        return np.ones((1, 1, 1)) if part in self.channels else _COMPONENTS[part]

    def part_of(self, part: str, chi: Array) -> Array:
        """χ_c or χ_s over the orbitals, from `chi`[..., a, b, c, d] of the channel that is `holding` it."""
        if part in self.channels:
            return chi
        split, each = chi.reshape(*chi.shape[:-4], *(chi.shape[-1] // 2, 2) * 4), _COMPONENTS[part]
        return np.einsum("...asbtcudv,stuv->...abcd", split, np.einsum("its,iuv->stuv", each, each))

    def spin_tensor(self, chi: Array) -> Array:
        """⟨S_i S_j⟩ as [..., i, j] for the spin of all orbitals, from `chi`[..., a, b, c, d] of its channel."""
        if "s" in self.channels:
            return np.multiply.outer(np.einsum("...aabb->...", chi), np.eye(3) / 2)
        total = np.einsum("...asatcucv->...stuv", chi.reshape(*chi.shape[:-4], *(chi.shape[-1] // 2, 2) * 4))
        return np.einsum("...stuv,iuv,jts->...ij", total, self.operators, self.operators)

    def moment(self, density_matrix: Array) -> Array:
        """⟨σ_x⟩, ⟨σ_y⟩ and ⟨σ_z⟩, summed over the orbitals."""
        if self.indices == 1:
            return np.zeros(3)
        return np.einsum("asat,its->i", density_matrix.reshape(len(density_matrix) // 2, 2, -1, 2), PAULI).real


SU2 = Spin(
    degeneracy=2,
    weights={"c": 0.25, "s": 0.75},
    crossing={
        "c": {"c": -0.5, "s": -1.5, "e": 1.0, "o": -3.0},
        "s": {"c": -0.5, "s": 0.5, "e": -1.0, "o": -1.0},
        "e": {"c": 0.5, "s": -1.5},  # each with its crossed image
        "o": {"c": -0.5, "s": -0.5},
    },
    operators=PAULI / 2,
)
SPINOR = Spin(degeneracy=1, weights={"ph": 0.5}, crossing={}, operators=PAULI / 2)


def over_channels(charge: Array, spin: Array) -> Array:
    """What a line exchanges, from V_c of the one `charge` component and V_s of the three `spin` components."""
    return SU2.exchanged((charge, spin))


def with_spins(matrices: Array) -> Array:
    """`matrices`[..., a, b] over orbitals as those over spinors that leave the spin alone."""
    return np.kron(matrices, np.eye(2))
