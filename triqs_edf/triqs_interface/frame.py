"""The orbitals in which a solver sees the impurity: those that split it into the most blocks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.linalg import Array, components, dagger, inv
from ..contract.impurity import ImpurityProblem
from ..errors import InputError
from ..formats.labels import SPINS, blocks_for
from ..measured.moments import second_order
from ..model.impurities import turned

SMALL = 1e-7  # an element below this fraction of the largest counts as zero
NEGLIGIBLE_MIXING = 2e-3  # of G_ab over √(G_aa G_bb): less is below the noise of Monte Carlo
RAREST_LINES = 4  # how much weaker Δ may mix two orbitals than G does; the variance of G_ab grows as this ratio


@dataclass(frozen=True, eq=False)
class Frame:
    """New orbitals as the columns of `rotation`, ordered so that each of `blocks` is a range of them."""

    rotation: Array
    blocks: list[slice]
    tensor: Array  # the interaction in the new orbitals
    spins: tuple[str, ...] = SPINS  # what the names of the blocks begin with; spinors have one

    @classmethod
    def of(cls, problem: ImpurityProblem, rotate: bool = True) -> Frame:
        """The orbitals that diagonalise h and Δ(iω) together, where G is then diagonal too; else the given ones."""
        given = cls.split(problem, np.eye(len(problem.h_loc)))
        if not rotate:
            return given
        parts = _one_body(problem)
        mixture = np.tensordot(np.sqrt(np.arange(2, len(parts) + 2)) % 1 + 0.5, parts, 1)
        other = cls.split(problem, np.linalg.eigh(_real_if_possible(mixture))[1])
        return other if len(other.blocks) > len(given.blocks) else given

    @classmethod
    def split(cls, problem: ImpurityProblem, rotation: Array) -> Frame:
        """The columns of `rotation`. Two share a block if h, Δ or the interaction, to second order, joins them."""
        lines = inv(problem.weiss_inverse[problem.basis.fermion.positive][:3] - problem.sigma_constant)
        self_energies = problem.interaction.hartree_fock(lines[0]), second_order(problem.interaction, *lines)
        couplings = np.concatenate([_one_body(problem), _normalised(np.array(self_energies))])
        labels = components(np.abs(dagger(rotation) @ couplings @ rotation).max(axis=0) > SMALL)
        rotation = rotation[:, np.argsort(labels, kind="stable")]
        ends = np.cumsum(np.unique(labels, return_counts=True)[1]).tolist()
        blocks = [slice(*edges) for edges in zip([0, *ends], ends, strict=False)]
        spins = blocks_for(problem.interaction.spin.indices == 2)
        return cls(rotation, blocks, _turned(problem.interaction.tensor, rotation), spins)

    def sampled_by_lines(self, problem: ImpurityProblem, rotate: bool = True) -> Frame:
        """These blocks, in orbitals where a hybridisation expansion can measure all of G.

        It finds G_ab by removing a line Δ_ba, and so misses an element of G that Δ does not have too.
        """
        green = _estimated_green(problem)
        delta = problem.hybridisation[problem.basis.fermion.positive][: len(green)]
        rotation = self.rotation.astype(complex)
        for block in self.blocks:
            given = self.rotation[:, block]
            level, g, lines = (dagger(given) @ x @ given for x in (problem.h_loc, green, delta))
            turns = _turns(level) if rotate else [np.eye(len(level))]
            shortfalls = [_shortfall(dagger(turn) @ g @ turn, dagger(turn) @ lines @ turn) for turn in turns]
            best = next((i for i, shortfall in enumerate(shortfalls[:2]) if shortfall < 1), np.argmin(shortfalls))
            if shortfalls[best] >= 1:
                raise InputError(
                    "The level or the interaction mixes two orbitals that the bath does not, "
                    f"{'in any basis that was tried' if rotate else 'and rotate is off'}. A hybridisation expansion "
                    'cannot measure that element of G. The solver "ed" can.'
                )
            rotation[:, block] = given @ turns[best]
        if np.array_equal(rotation, self.rotation):
            return self
        rotation = _real_if_possible(rotation)
        return replace(self, rotation=rotation, tensor=_turned(problem.interaction.tensor, rotation))

    def names(self, spin: str) -> dict[str, slice]:
        """The blocks of one spin by name: "up" if there is one, else "up_0", "up_1" and so on."""
        if len(self.blocks) == 1:
            return {spin: self.blocks[0]}
        return {f"{spin}_{number}": block for number, block in enumerate(self.blocks)}

    @property
    def gf_struct(self) -> list[tuple[str, int]]:
        """The blocks of both spins, as TRIQS wants them."""
        return [(name, part.stop - part.start) for spin in self.spins for name, part in self.names(spin).items()]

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
    """Whether h, Δ(τ) and the interaction of `problem` are real in the orbitals of `frame`."""
    return not np.iscomplexobj(frame.tensor) and np.abs(frame.into(_one_body(problem)).imag).max() <= SMALL


def _turned(tensor: Array, rotation: Array) -> Array:
    tensor = turned(tensor, dagger(rotation), "++--")
    return _real_if_possible(np.where(np.abs(tensor) > SMALL * np.abs(tensor).max(), tensor, 0))


def _estimated_green(problem: ImpurityProblem) -> Array:
    """G at the lowest frequencies, with Σ to second order, so that it has what only the interaction mixes."""
    fermion, g = problem.basis.fermion, problem.guessed_green
    lines = fermion.to_time(g)
    in_time = [second_order(problem.interaction, x, x, y) for x, y in zip(lines, lines[::-1], strict=True)]
    sigma = problem.interaction.hartree_fock(fermion.total(g)) + fermion.from_time(np.array(in_time))
    return problem.green_with(sigma)[fermion.positive][:4]


def _turns(level: Array) -> list[Array]:
    """Orbitals to try. The first two tend to have the best sign: the given ones, and those that the level keeps."""
    size = len(level)
    generic = np.linalg.qr(np.random.default_rng(0).normal(size=(24 * (size > 1), size, size)))[0]
    own = np.linalg.eigh(_real_if_possible(level))[1]
    return [np.eye(size), own, *(own @ generic)]


def _shortfall(green: Array, delta: Array) -> float:
    """Above 1 where G has an element that is not negligible, and Δ has too little of it."""

    def mixing(function: Array) -> Array:
        sizes = np.sqrt(np.abs(np.einsum("naa->na", function))) + 1e-150
        return np.triu((np.abs(function) / (sizes[:, :, None] * sizes[:, None])).max(axis=0), 1)

    return float((mixing(green) / (NEGLIGIBLE_MIXING + RAREST_LINES * mixing(delta))).max())


def _one_body(problem: ImpurityProblem) -> Array:
    """Hermitian matrices that span h and Δ(iω), of size at most one."""
    delta = problem.hybridisation[problem.basis.fermion.positive][:8]
    parts = np.concatenate([[problem.h_loc], delta + dagger(delta), (delta - dagger(delta)) / 1j])
    return parts / (np.abs(parts).max() or 1.0)


def _normalised(matrices: Array) -> Array:
    return matrices / (np.abs(matrices).max(axis=(1, 2), keepdims=True) + 1e-300)


def _real_if_possible(array: Array) -> Array:
    return array.real if np.abs(array.imag).max() <= SMALL * np.abs(array).max() else array
