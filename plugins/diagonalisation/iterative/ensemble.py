"""The thermal states, spread over the ranks by sector."""

import socket
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from triqs_edf import InputError
from triqs_edf.toolkit import Array, Team, free_on_this_node, within_own_limits

from ..precision import Precision
from .fock import Operators, Sector
from .hamiltonian import Hamiltonian, share_of
from .matrix import lanes_for, padded
from .states import Goal, block_size, lowest_states
from .survey import Survey, thermal_weight

_DEPTHS = np.arange(4, 60, 0.25)
_LIGHT = 3e-4
_FEWEST_STEPS = 4  # they give Σ its first six moments


@dataclass(frozen=True)
class Multiplets:
    """Those of one sector, with their states of highest weight as columns."""

    sector: Sector
    energies: Array
    states: Array
    probabilities: Array  # of each whole multiplet


class Ensemble:
    """Every multiplet with β(E − E0) < `depth`. Those above hold about `neglected` of the partition function."""

    def __init__(self, hamiltonian: Hamiltonian, beta: float, precision: Precision, team: Team) -> None:
        self.hamiltonian, self._space, self.beta, self._team = hamiltonian, hamiltonian.space, beta, team
        self._survey = survey = Survey(hamiltonian, beta, team, [Sector(*x) for x in precision.sectors or ()])
        lost = survey.weight_above(_DEPTHS)
        self.depth = _depth(lost, max(precision.neglected, precision.rough), precision.last_depth)
        self.neglected = float(np.interp(self.depth, _DEPTHS, lost))
        error = max(precision.error, precision.rough)
        near = (s for s, one in survey.outlines.items() if beta * (one.energies[0] - survey.ground) < self.depth + 3)
        self.nearby = replace(precision, last_depth=self.depth, sectors=tuple(near))  # for a slightly different H

        def goal_at(depth: float) -> Goal:
            return Goal(beta, survey.ground, survey.ground + depth / beta, 10 * error)

        self._require_memory(goal_at(max(self.depth, _depth(lost, precision.neglected, None))))
        goal = goal_at(self.depth)
        sizes, found = self._block_sizes(goal), {}
        equal = hamiltonian.equal(sizes)
        for first in share_of(team, {s: (self._space.size(s) + 500) * sizes[s] * len(equal[s]) for s in equal}):
            energies, states = lowest_states(hamiltonian, survey, first, goal)
            for sector, order in equal[first].items():
                found[sector] = energies, self._space.exchanged_states(order, first, states)

        levels = sorted(item for part in team.collect({s: found[s][0] for s in found}) for item in part.items())
        ground = min(energies.min(initial=np.inf) for _, energies in levels)
        weights = {
            s: (self._space.twice_spin(s) + 1) * thermal_weight(beta * (e - ground), self.depth) for s, e in levels
        }
        total = sum(part.sum() for part in weights.values())
        self.count = sum(len(energies) for _, energies in levels)
        self.own = [Multiplets(s, *found[s], weights[s] / total) for s in found if len(weights[s])]
        self.error = error / np.sqrt(self.count)  # for each multiplet, since theirs have no common sign

    @cached_property
    def within_reach(self) -> tuple[list[Multiplets], Team]:
        """The multiplets that this rank can excite, and the ranks that have the same. A small space has them all."""
        if self._space.kept:
            return self.own, Team.alone()
        return sorted(chain(*self._team.collect(self.own)), key=lambda part: part.sector), self._team

    def average(self, singlets: Operators) -> Array:
        """<A_x> of operators that conserve all that H does."""
        total = np.zeros(singlets.count, complex)
        for part in self.own:
            matrix = self._space.matrix(singlets, part.sector, part.sector)
            for span in self.spans(part):
                states = padded(part.states[:, span].astype(complex if singlets.is_complex else part.states.dtype))
                applied = matrix.times(states).reshape(len(states), singlets.count, -1)
                weights = part.probabilities[span]
                total += np.einsum("rxk,rk->xk", applied, states.conj())[:, : len(weights)] @ weights
        return self._team.sum(total)

    def without_bath(self, size: int) -> Array:
        """The trace over all but the first `size` sites. The signs of reordering them cancel between bra and ket."""
        total, sites, own = np.zeros((4**size, 4**size), complex), self._space.sites, 2**size - 1
        for part, span in [(one, piece) for one in self.own for piece in self.spans(one)]:
            states, weights = padded(part.states[:, span]), part.probabilities[span]
            spin = self._space.twice_spin(part.sector)
            for lowered in range(spin + 1):
                if lowered:
                    states = self.lowered(part, states, lowered)
                bits = self._space.states(part.sector.raised(-lowered))
                baths = np.unique(bits & ~(own | own << sites), return_inverse=True)[1]
                place = bits & own | (bits >> sites & own) << size, baths
                for state, weight in zip(states.T, weights / (spin + 1), strict=False):
                    amplitudes = csr_array((state, place), shape=(4**size, baths.max() + 1))
                    total += weight * (amplitudes @ amplitudes.conj().T).toarray()
        return self._team.sum(total)

    def lowered(self, part: Multiplets, states: Array, step: int) -> Array:
        """The normalised states with S_z = S − `step`, from those one step above."""
        norm = np.sqrt(step * (self._space.twice_spin(part.sector) - step + 1))
        return self._space.lowering(part.sector.raised(1 - step)).times(states, 1 / norm)

    def spans(self, part: Multiplets) -> list[slice]:
        """Its multiplets, as many at a time as fill the lanes."""
        lanes, count = lanes_for(self.hamiltonian.dtype), len(part.energies)
        return [slice(first, min(first + lanes, count)) for first in range(0, count, lanes)]

    def pieces(self) -> Iterator[tuple[Sector, Array, Array, Array]]:
        """This rank's multiplets, a few at a time: their sector, energies, states and probabilities."""
        for part in self.own:
            for span in self.spans(part):
                if (kept := span.start + np.flatnonzero(part.probabilities[span])).size:
                    yield part.sector, part.energies[kept], part.states[:, kept], part.probabilities[kept]

    @property
    def width(self) -> float:
        """Of the whole spectrum."""
        return max(outline.top for outline in self._survey.outlines.values()) - self._survey.ground

    def bounds(self, sector: Sector) -> tuple[float, float]:
        """An interval around all levels of any sector."""
        return self._survey.bounds(Sector(max(sector[:2]), min(sector[:2]), sector.label))

    def errors(self, part: Multiplets) -> Array:
        """The relative error that each may have."""
        return self.error / np.maximum(part.probabilities, 1e-300)

    def is_light(self, probabilities: Array, errors: Array) -> Array:
        """Whether single precision serves. Its noise depends on the ranks, so it must be far below any tolerance."""
        return (probabilities < _LIGHT) & (errors > max(self.beta * self.hamiltonian.rounding, 1e-6))

    def steps(self, target: Sector, energies: Array, errors: Array) -> Array:
        """Each step gives two moments, and the series falls off by the ellipse through the pole at E + iπT."""
        low, high = self.bounds(target)
        pole = (2 * (energies + 1j * np.pi / self.beta) - low - high) / (high - low)
        steps = -np.log(np.minimum(errors, 1)) / (2 * np.arccosh(pole).real)
        return np.maximum(np.ceil(steps), _FEWEST_STEPS).astype(int)

    def _block_sizes(self, goal: Goal) -> dict[Sector, int]:
        sizes = {sector: block_size(self.hamiltonian, self._survey, sector, goal) for sector in self._survey.outlines}
        return {sector: size for sector, size in sizes.items() if size}

    def _require_memory(self, goal: Goal) -> None:
        """Refuse on every rank, before any state is computed."""
        sizes = self._block_sizes(goal)
        blocks = np.array([self._space.size(sector) * size for sector, size in sizes.items()], float)
        each = self.hamiltonian.dtype.itemsize * (blocks.sum() / self._team.size + 7 * blocks.max())
        hosts = self._team.collect(socket.gethostname())
        needed = each * max(hosts.count(host) for host in hosts)
        available = min(self._team.collect(min(free_on_this_node(), within_own_limits() * needed / each)))
        if needed > available:
            sites = self._space.sites * len(self._space.spins) // 2
            raise InputError(
                f"Not enough memory for the exact diagonalisation of {sites} sites at T = "
                f"{1 / self.beta:.3g}: some {sum(sizes.values())} multiplets count there, which need "
                f"{needed / 1e9:.3g} GB on a node that has {available / 1e9:.3g} GB. Use fewer bath_sites, "
                "which also fit Δ better the higher T is, or a lower temperature, more nodes, or 'cthyb'."
            )


def _depth(lost: Array, allowed: float, last: float | None) -> float:
    """The last depth while it serves, so that a loop does not alternate between two; else one with some room.

    It holds every level that would be too heavy alone, since the survey may not tell that from a lower one.
    """
    lost = np.maximum(lost, np.exp(1 - _DEPTHS))
    if last is not None and allowed / 4 < np.interp(last, _DEPTHS, lost) <= allowed:
        return last
    return float(_DEPTHS[np.count_nonzero(lost[:-1] > 0.6 * allowed)])
