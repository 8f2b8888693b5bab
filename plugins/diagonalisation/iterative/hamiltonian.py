"""H in each sector, and the division of the sectors among the ranks."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from triqs_edf.toolkit import Array, Team

from .fock import Operators, Sector, fock_space
from .matrix import Matrix, lanes_for, padded
from .operators import singlet_terms


class Hamiltonian:
    """Σ h_ij c†_is c_js + ½ Σ U_abcd c†_as c†_bs′ c_ds′ c_cs, which conserves the parities in `labels`.

    `exchanges` are orders of the sites that leave it as it is.
    """

    def __init__(
        self,
        one_body: Array,
        tensor: Array,
        labels: tuple[int, ...],
        exchanges: Sequence[Array] = (),
        spinors: bool = False,
    ) -> None:
        self._exchanges = [tuple(range(len(labels))), *(tuple(order.tolist()) for order in exchanges)]
        self.space = fock_space(labels, spinors)
        self._operator = Operators(
            len(labels), [[x for part in (one_body, tensor / 2) for x in singlet_terms(part, self.space.spins)]]
        )
        self.dtype = np.dtype(complex if self._operator.is_complex else float)
        self.rounding = 1e-8 * float(abs(self._operator.terms[1]).sum())  # of its levels in single precision
        self._blocks: dict[Sector, Matrix] = {}

    def block(self, sector: Sector) -> Matrix:
        if sector not in self._blocks:
            if len(self._blocks) == self.space.kept:
                del self._blocks[next(iter(self._blocks))]
            self._blocks[sector] = self.space.matrix(self._operator, sector, sector)
        return self._blocks[sector]

    def equal(self, sectors: Iterable[Sector]) -> dict[Sector, dict[Sector, tuple[int, ...]]]:
        """For one of each set of sectors with the same levels: all of the set, and the exchange that leads to each."""
        sets: dict[Sector, dict[Sector, tuple[int, ...]]] = {}
        seen: set[Sector] = set()
        for sector in sorted(sectors):
            if sector not in seen:
                images = {self.space.exchanged(order, sector): order for order in reversed(self._exchanges)}
                sets[sector] = {image: order for image, order in images.items() if image not in seen}
                seen.update(images)
        return sets

    def random_states(self, sector: Sector, count: int, seed: int) -> Array:
        """Those of the space, which the caller may change."""
        if count == lanes_for(self.dtype):
            return padded(self.space.shared_random_states(sector, count, seed, self.dtype))
        return self.space.random_states(sector, count, seed, self.dtype)


def share_of(team: Team, costs: Mapping[Sector, float]) -> list[Sector]:
    """This rank's sectors: the dearest first, each to the rank that has least to do so far."""
    loads, own = np.zeros(team.size), []
    for sector in sorted(costs, key=lambda sector: (-costs[sector], sector)):
        rank = int(np.argmin(loads))
        loads[rank] += costs[sector]
        if rank == team.rank:
            own.append(sector)
    return own
