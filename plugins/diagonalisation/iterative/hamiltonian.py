"""H in each sector, and the division of the sectors among the ranks."""

from collections.abc import Mapping

import numpy as np

from triqs_edf.toolkit import Array, Team

from .fock import Operators, Sector, fock_space
from .matrix import Matrix, padded
from .operators import singlet_terms


class Hamiltonian:
    """Σ h_ij c†_is c_js + ½ Σ U_abcd c†_as c†_bs′ c_ds′ c_cs, which conserves the parities in `labels`."""

    def __init__(self, one_body: Array, tensor: Array, labels: tuple[int, ...]) -> None:
        self.space = fock_space(labels)
        self._operator = Operators(len(labels), [singlet_terms(one_body) + singlet_terms(tensor / 2)])
        self.dtype = np.dtype(complex if self._operator.is_complex else float)
        self.size = float(abs(self._operator.terms[1]).sum())  # no level lies further from zero
        self._blocks: dict[Sector, Matrix] = {}

    def block(self, sector: Sector) -> Matrix:
        if sector not in self._blocks:
            if len(self._blocks) == self.space.kept:
                del self._blocks[next(iter(self._blocks))]
            self._blocks[sector] = self.space.matrix(self._operator, sector, sector)
        return self._blocks[sector]

    def random_states(self, sector: Sector, count: int, seed: int) -> Array:
        """`padded` vectors of highest weight, which depend on nothing but the arguments."""
        shape = self.space.size(sector), count * self.dtype.itemsize // 8
        vectors = padded((np.random.default_rng([seed, *sector]).random(shape) - 0.5).view(self.dtype))
        self.space.keep_highest_weight(sector, vectors)
        return vectors


def share_of(team: Team, costs: Mapping[Sector, float]) -> list[Sector]:
    """This rank's sectors: the dearest first, each to the rank that has least to do so far."""
    loads, own = np.zeros(team.size), []
    for sector in sorted(costs, key=lambda sector: (-costs[sector], sector)):
        rank = int(np.argmin(loads))
        loads[rank] += costs[sector]
        if rank == team.rank:
            own.append(sector)
    return own
