"""The thermal states, spread over the ranks by sector, and the spectra of operators that act on them."""

import socket
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from triqs_edf import InputError
from triqs_edf.toolkit import Array, Team, free_on_this_node, within_own_limits

from ..precision import Precision
from .fock import Operators, Sector
from .hamiltonian import Hamiltonian, share_of
from .matrix import lanes_for, padded
from .operators import Tensors, spin_average
from .states import Goal, block_size, lowest_states
from .survey import Survey, thermal_weight

_DEPTHS = np.arange(4, 60, 0.25)
_FEWEST_STEPS = 4  # they give Σ its first six moments


@dataclass(frozen=True)
class _Multiplets:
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
        own = share_of(team, {s: (self._space.size(s) + 500) * size for s, size in self._block_sizes(goal).items()})
        found = {sector: lowest_states(hamiltonian, survey, sector, goal) for sector in own}

        levels = sorted(item for part in team.collect({s: found[s][0] for s in own}) for item in part.items())
        ground = min(energies.min(initial=np.inf) for _, energies in levels)
        weights = {s: (s.twice_spin + 1) * thermal_weight(beta * (e - ground), self.depth) for s, e in levels}
        total = sum(part.sum() for part in weights.values())
        self.count = sum(len(energies) for _, energies in levels)
        self._own = [_Multiplets(s, *found[s], weights[s] / total) for s in own if len(weights[s])]
        self._error = error / np.sqrt(self.count)  # for each multiplet, since theirs have no common sign

    def average(self, singlets: Operators) -> Array:
        """<A_x> of operators that conserve all that H does."""
        total = np.zeros(singlets.count, complex)
        for part in self._own:
            matrix = self._space.matrix(singlets, part.sector, part.sector)
            for span in self._pieces(part):
                states = padded(part.states[:, span].astype(complex if singlets.is_complex else part.states.dtype))
                applied = matrix.times(states).reshape(len(states), singlets.count, -1)
                weights = part.probabilities[span]
                total += np.einsum("rxk,rk->xk", applied, states.conj())[:, : len(weights)] @ weights
        return self._team.sum(total)

    def without_bath(self, size: int) -> Array:
        """The trace over all but the first `size` sites. The signs of reordering them cancel between bra and ket."""
        total, sites, own = np.zeros((4**size, 4**size), complex), self._space.sites, 2**size - 1
        for part, span in [(one, piece) for one in self._own for piece in self._pieces(one)]:
            states, spin, weights = padded(part.states[:, span]), part.sector.twice_spin, part.probabilities[span]
            for lowered in range(spin + 1):
                if lowered:
                    states = self._lowered(part, states, lowered)
                bits = self._space.states(part.sector.raised(-lowered))
                baths = np.unique(bits & ~(own | own << sites), return_inverse=True)[1]
                place = bits & own | (bits >> sites & own) << size, baths
                for state, weight in zip(states.T, weights / (spin + 1), strict=False):
                    amplitudes = csr_array((state, place), shape=(4**size, baths.max() + 1))
                    total += weight * (amplitudes @ amplitudes.conj().T).toarray()
        return self._team.sum(total)

    def _lowered(self, part: _Multiplets, states: Array, step: int) -> Array:
        """The normalised states with S_z = S − `step`, from those one step above."""
        norm = np.sqrt(step * (part.sector.twice_spin - step + 1))
        return self._space.lowering(part.sector.raised(1 - step)).times(states, 1 / norm)

    def spectrum(self, tensors: Tensors) -> tuple[Array, Array]:
        """This rank's part of Σ_i p_i <i|T_x† f(H − E_i) T_y|i> = Σ_j f(poles[j]) weights[j, x, y].

        It is the mean over the spin components of T, and holds for any f that is analytic within πT of the real
        axis. The poles are Chebyshev's nodes and no levels of H, and their weights can be negative.
        """
        count, dtype = tensors.count, self.hamiltonian.dtype
        poles, weights = [np.zeros(0)], [np.zeros((0, count, count), dtype)]
        together = max(lanes_for(dtype) // count, 1)
        for part in self._own:
            target = _target(part.sector, tensors)
            if not self._space.size(target):
                continue
            block, (low, high) = self.hamiltonian.block(target), self._survey.bounds(target)
            steps = self.steps(target, part.energies, self._error / np.maximum(part.probabilities, 1e-300))
            for span, vectors in self._excited(part, tensors, target):
                for first in range(0, vectors.shape[1], together):
                    batch = vectors[:, first : first + together]
                    which = slice(span.start + first, span.start + first + batch.shape[1])
                    moments = block.moments(batch, low, high, steps[which].max())
                    nodes, rule = chebyshev_rule(moments.shape[1])
                    poles.append((low + (high - low) * nodes - part.energies[which, None]).ravel())
                    moments = moments.reshape(*moments.shape[:2], -1) * part.probabilities[which, None, None]
                    weights.append((rule @ moments).reshape(-1, count, count))
        return np.concatenate(poles), np.concatenate(weights)

    def _excited(self, part: _Multiplets, tensors: Tensors, target: Sector) -> Iterator[tuple[slice, Array]]:
        """The vectors of `spin_average` as [row, multiplet, operator], for a few multiplets at a time."""
        spin, sources = part.sector.twice_spin, {}
        for q, weight in spin_average(spin, tensors.rank).items():
            lowered = (spin - target.twice_spin + q) // 2
            sources[lowered] = weight, self._space.matrix(tensors.components[q], target, part.sector.raised(-lowered))
        for span in self._pieces(part):
            states, total = padded(part.states[:, span]), None
            for lowered in range(max(sources) + 1):
                if lowered:
                    states = self._lowered(part, states, lowered)
                if lowered in sources:
                    weight, matrix = sources[lowered]
                    total = matrix.times(states, weight, add_to=total)
            assert total is not None
            yield span, total.reshape(-1, tensors.count, states.shape[1]).swapaxes(1, 2)[:, : span.stop - span.start]

    def _pieces(self, part: _Multiplets) -> list[slice]:
        lanes, count = lanes_for(self.hamiltonian.dtype), len(part.energies)
        return [slice(first, min(first + lanes, count)) for first in range(0, count, lanes)]

    def pieces(self) -> Iterator[tuple[Sector, Array, Array, Array]]:
        """This rank's multiplets, a few at a time: their sector, energies, states and probabilities."""
        for part in self._own:
            for span in self._pieces(part):
                if (kept := span.start + np.flatnonzero(part.probabilities[span])).size:
                    yield part.sector, part.energies[kept], part.states[:, kept], part.probabilities[kept]

    @property
    def width(self) -> float:
        """Of the whole spectrum."""
        return max(outline.top for outline in self._survey.outlines.values()) - self._survey.ground

    def bounds(self, sector: Sector) -> tuple[float, float]:
        """An interval around all levels of any sector."""
        return self._survey.bounds(Sector(max(sector[:2]), min(sector[:2]), sector.label))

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
            raise InputError(
                f"Not enough memory for the exact diagonalisation of {self._space.sites} sites at T = "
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


def _target(source: Sector, tensors: Tensors) -> Sector:
    electrons, spin = source.up + source.down + tensors.electrons, abs(source.twice_spin - tensors.rank)
    return Sector((electrons + spin) // 2, (electrons - spin) // 2, source.label ^ tensors.label)


@lru_cache(maxsize=128)
def chebyshev_rule(count: int) -> tuple[Array, Array]:
    """Nodes between 0 and 1, and the matrix that takes `count` moments to the weights that have those moments."""
    angles, order = np.pi * (np.arange(count) + 0.5) / count, np.arange(count)
    return (1 + np.cos(angles)) / 2, np.cos(np.outer(angles, order)) * np.where(order, 2, 1) / count
