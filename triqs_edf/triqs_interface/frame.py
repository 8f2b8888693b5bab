"""The orbitals in which a solver sees the impurity: those that split it into the most blocks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.linalg import Array, components, dagger, inv
from ..contract.impurity import ImpurityProblem
from ..formats.labels import SPINS
from ..measured.moments import second_order

SMALL = 1e-7  # an element below this fraction of the largest counts as zero


@dataclass(frozen=True, eq=False)
class Frame:
    """New orbitals as the columns of `rotation`, ordered so that each of `blocks` is a range of them."""

    rotation: Array
    blocks: list[slice]
    tensor: Array  # the interaction in the new orbitals

    @classmethod
    def of(cls, problem: ImpurityProblem, rotate: bool = True) -> Frame:
        """The orbitals that diagonalise h and Δ(iω) together, where G is then diagonal too; else the given ones."""
        given = cls._split(problem, np.eye(len(problem.h_loc)))
        if not rotate:
            return given
        parts = _one_body(problem)
        mixture = np.tensordot(np.sqrt(np.arange(2, len(parts) + 2)) % 1 + 0.5, parts, 1)
        turned = cls._split(problem, np.linalg.eigh(_real_if_possible(mixture))[1])
        return turned if len(turned.blocks) > len(given.blocks) else given

    @classmethod
    def _split(cls, problem: ImpurityProblem, rotation: Array) -> Frame:
        """Orbitals share a block if h, Δ or the interaction, up to second order, turn one into the other."""
        lines = inv(problem.weiss_inverse[problem.basis.fermion.positive][:3] - problem.sigma_constant)
        self_energies = problem.interaction.hartree_fock(lines[0]), second_order(problem.interaction.tensor, *lines)
        couplings = np.concatenate([_one_body(problem), _normalised(np.array(self_energies))])
        labels = components(np.abs(dagger(rotation) @ couplings @ rotation).max(axis=0) > SMALL)
        rotation = rotation[:, np.argsort(labels, kind="stable")]
        ends = np.cumsum(np.unique(labels, return_counts=True)[1]).tolist()
        back, tensor = rotation.conj(), problem.interaction.tensor
        tensor = np.einsum("ai,bj,abcd,ck,dl->ijkl", back, back, tensor, rotation, rotation, optimize=True)
        tensor = _real_if_possible(np.where(np.abs(tensor) > SMALL * np.abs(tensor).max(), tensor, 0))
        return cls(rotation, [slice(*edges) for edges in zip([0, *ends], ends, strict=False)], tensor)

    def names(self, spin: str) -> dict[str, slice]:
        """The blocks of one spin by name: "up" if there is one, else "up_0", "up_1" and so on."""
        if len(self.blocks) == 1:
            return {spin: self.blocks[0]}
        return {f"{spin}_{number}": block for number, block in enumerate(self.blocks)}

    @property
    def gf_struct(self) -> list[tuple[str, int]]:
        """The blocks of both spins, as TRIQS wants them."""
        return [(name, part.stop - part.start) for spin in SPINS for name, part in self.names(spin).items()]

    def labels(self, spin: str) -> list[tuple[str, int]]:
        """The indices of TRIQS's fermion operators, for each new orbital."""
        return [(name, inner) for name, part in self.names(spin).items() for inner in range(part.stop - part.start)]

    def into(self, matrices: Array) -> Array:
        """Matrices [..., a, b] in the new orbitals."""
        return dagger(self.rotation) @ matrices @ self.rotation

    def back(self, matrices: Array) -> Array:
        """The inverse of `into`."""
        return self.rotation @ matrices @ dagger(self.rotation)


def is_real(problem: ImpurityProblem, frame: Frame) -> bool:
    """Whether h, Δ(τ) and the interaction are real in this frame."""
    return not np.iscomplexobj(frame.tensor) and np.abs(frame.into(_one_body(problem)).imag).max() <= SMALL


def _one_body(problem: ImpurityProblem) -> Array:
    """Hermitian matrices that span h and Δ(iω), of size at most one."""
    delta = problem.hybridisation[problem.basis.fermion.positive][:8]
    parts = np.concatenate([[problem.h_loc], delta + dagger(delta), (delta - dagger(delta)) / 1j])
    return parts / (np.abs(parts).max() or 1.0)


def _normalised(matrices: Array) -> Array:
    return matrices / (np.abs(matrices).max(axis=(1, 2), keepdims=True) + 1e-300)


def _real_if_possible(array: Array) -> Array:
    return array.real if np.abs(array.imag).max() <= SMALL * np.abs(array).max() else array
