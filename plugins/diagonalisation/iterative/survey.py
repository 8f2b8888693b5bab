"""A first look at the whole spectrum: where each sector begins and ends, and how many states lie where.

It is the Lanczos method on random vectors with fixed seeds. Its numbers only plan the work.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from triqs_edf.toolkit import Array, Team

from .fock import Sector
from .hamiltonian import Hamiltonian, share_of
from .matrix import lanes_for


@dataclass(frozen=True)
class Outline:
    """The multiplets of one sector: about `counts[j]` lie near `energies[j]`, and none above `top`."""

    energies: Array
    counts: Array
    top: float

    def count_below(self, energy: float) -> float:
        return float(np.exp(np.interp(energy, self.energies, self._log_count, right=np.log(self.counts.sum()))))

    def energy_of(self, count: int) -> float:
        return float(np.interp(np.log(count), self._log_count, self.energies))

    @property
    def _log_count(self) -> Array:
        """Gauss's rule puts the true count at a node between the sums without and with that node."""
        return np.log(np.cumsum(self.counts) - self.counts / 2 + 1e-3)


class Survey:
    """Of all sectors, or of the `wanted` ones if there are any. The bounds of others are then found on demand."""

    def __init__(self, hamiltonian: Hamiltonian, beta: float, team: Team, wanted: Sequence[Sector]) -> None:
        self._beta, self._space = beta, hamiltonian.space
        self._later = cache(lambda sector: _outline(hamiltonian, sector, beta))
        equal = hamiltonian.equal(wanted or self._space.sectors())
        own = share_of(team, {sector: self._space.size(sector) + 500 for sector in equal})
        parts = team.collect({sector: _outline(hamiltonian, sector, beta) for sector in own})
        self.outlines = dict(sorted((other, part[s]) for part in parts for s in part for other in equal[s]))
        self.ground = min(outline.energies[0] for outline in self.outlines.values())

    def bounds(self, sector: Sector) -> tuple[float, float]:
        """An interval around all levels of the sector, those with S > S_z included."""
        above = filter(self._space.multiplets, (sector.raised(times) for times in range(sector.down + 1)))
        outlines = [self.outlines.get(other) or self._later(other) for other in above]
        low, high = min(outline.energies[0] for outline in outlines), max(outline.top for outline in outlines)
        return low - 0.1 / self._beta, high + 0.1 / self._beta

    def weight_above(self, depths: Array) -> Array:
        """The share of the partition function that `thermal_weight` leaves out, for each of these depths."""
        excitation = self._beta * (np.concatenate([one.energies for one in self.outlines.values()]) - self.ground)
        states = np.concatenate([(self._space.twice_spin(s) + 1) * one.counts for s, one in self.outlines.items()])
        boltzmann, near = np.exp(-excitation), excitation < depths.max() + 20
        lost = boltzmann[near] - thermal_weight(excitation[near], depths[:, None])
        return lost @ states[near] / (boltzmann @ states)


def thermal_weight(excitation: Array, depth: float | Array) -> Array:
    """exp(−βE), brought to zero between βE = depth − 1 and depth: a level that crosses the cut makes no jump."""
    return np.exp(-excitation) * np.clip(depth - excitation, 0, 1)


def _outline(hamiltonian: Hamiltonian, sector: Sector, beta: float) -> Outline:
    block, start = hamiltonian.block(sector), hamiltonian.random_states(sector, lanes_for(hamiltonian.dtype), seed=0)
    # Near the edge the nodes lie π √(E · width) / steps apart, which must be a few T.
    steps = 16 + int(1.5 * np.sqrt(beta * block.width))
    block = block.single if beta * hamiltonian.rounding < 1e-3 else block
    energies, weights, residuals = block.quadrature(start, steps)
    top = energies[-1] + residuals[-1] + 0.005 * (energies[-1] - energies[0])
    counts = weights * hamiltonian.space.multiplets(sector)
    true = counts > 1e-6  # rounding brings in levels of a higher spin
    return Outline(energies[true], counts[true], top)
