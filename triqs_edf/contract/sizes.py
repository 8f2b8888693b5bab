"""The sizes from which a plugin estimates its memory."""

from __future__ import annotations

from dataclasses import dataclass

COMPLEX = 16  # bytes


@dataclass(frozen=True)
class Sizes:
    """What the memory of a job depends on."""

    orbitals: int
    nodes: int  # positive frequencies
    points: int  # the whole k-mesh
    irreducible: int
    pair_elements: int  # of one pair matrix, without the blocks that vanish
    ranks: int
    form_factors: int = 1  # of the vertex: a ladder's functions grow with their square
    spinors: bool = False  # whether `orbitals` counts each twice

    @property
    def one_particle(self) -> float:
        """Bytes of one rank's share of a one-particle lattice function."""
        return COMPLEX * self.nodes * self.irreducible * self.orbitals**2 / self.ranks

    @property
    def two_particle(self) -> float:
        """Bytes of one rank's share of a two-particle lattice function."""
        return COMPLEX * self.nodes * self.irreducible * self.pair_elements / self.ranks

    @property
    def local_two_particle(self) -> float:
        """Bytes of one local two-particle function."""
        return COMPLEX * 2 * self.nodes * self.orbitals**4
