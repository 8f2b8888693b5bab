"""The spectra of operators that act on the thermal states, from Chebyshev series."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from triqs_edf.toolkit import Array

from .ensemble import Ensemble, Multiplets
from .fock import FockSpace, Sector
from .hamiltonian import share_of
from .matrix import lanes_for, padded
from .operators import Tensors, spin_average

_MOST_BYTES = 3e7  # of the vectors that wait for others to share the lanes with


class _Excited(NamedTuple):
    """What one set of operators makes of one multiplet."""

    number: int  # of the set
    vectors: Array  # [row, operator]
    energy: float
    probability: float
    steps: int  # of its series
    single: bool  # whether single precision is enough


def spectra(ensemble: Ensemble, sets: Sequence[Tensors]) -> list[tuple[Array, Array]]:
    """For each set, this rank's part of Σ_i p_i <i|T_x† f(H − E_i) T_y|i> = Σ_j f(poles[j]) weights[j, x, y].

    It is the mean over the spin components of T, and holds for any f that is analytic within πT of the real
    axis. The poles are Chebyshev's nodes and no levels of H, and their weights can be negative.
    """
    hamiltonian, sources = ensemble.hamiltonian, defaultdict(list)
    reached, team = ensemble.within_reach
    for number, tensors in enumerate(sets):
        for part in reached:
            if hamiltonian.space.size(target := _target(hamiltonian.space, part.sector, tensors)):
                sources[target].append((number, part))
    found = [[(np.zeros(0), np.zeros((0, one.count, one.count), hamiltonian.dtype))] for one in sets]
    costs = {target: _cost(ensemble, target, parts) if team.size > 1 else 0 for target, parts in sources.items()}
    for target in share_of(team, costs):
        parts = sources[target]
        excited = (one for number, part in parts for one in _excited(ensemble, part, number, sets[number], target))
        low, high = ensemble.bounds(target)
        for batch in _batches(excited, lanes_for(hamiltonian.dtype)):
            block = hamiltonian.block(target).single if batch[0].single else hamiltonian.block(target)
            moments = block.moments([one.vectors for one in batch], low, high, batch[0].steps)
            for one, own in zip(batch, moments, strict=True):
                nodes, rule = chebyshev_rule(2 * one.steps + 1)  # not those of the batch, which depend on the ranks
                weights = one.probability * rule @ own[: len(nodes)].reshape(len(nodes), -1)
                found[one.number].append((low - one.energy + (high - low) * nodes, weights.reshape(-1, *own.shape[1:])))
    return [(np.concatenate([x for x, _ in pairs]), np.concatenate([x for _, x in pairs])) for pairs in found]


def _target(space: FockSpace, source: Sector, tensors: Tensors) -> Sector:
    electrons, spin = source.up + source.down + tensors.electrons, abs(space.twice_spin(source) - tensors.rank)
    return space.sector(electrons, spin, source.label ^ tensors.label)


def _cost(ensemble: Ensemble, target: Sector, parts: list[tuple[int, Multiplets]]) -> float:
    steps = sum(ensemble.steps(target, part.energies, ensemble.errors(part)).sum() + 100 for _, part in parts)
    return (ensemble.hamiltonian.space.size(target) + 300) * float(steps)


def _excited(ensemble: Ensemble, part: Multiplets, number: int, tensors: Tensors, target: Sector) -> Iterator[_Excited]:
    """The vectors of `spin_average`."""
    space = ensemble.hamiltonian.space
    spin, matrices = space.twice_spin(part.sector), {}
    build = space.shared_matrix if abs(tensors.electrons) == 1 else space.matrix  # c and c† serve every iteration
    for q, weight in spin_average(spin, tensors.rank).items():
        lowered = (spin - space.twice_spin(target) + q) // 2
        matrices[lowered] = weight, build(tensors.components[q], target, part.sector.raised(-lowered))
    errors = ensemble.errors(part)
    steps, light = ensemble.steps(target, part.energies, errors), ensemble.is_light(part.probabilities, errors)
    plan = part.energies, part.probabilities, steps, light
    for span in ensemble.spans(part):
        states, total = padded(part.states[:, span]), None
        for lowered in range(max(matrices) + 1):
            if lowered:
                states = ensemble.lowered(part, states, lowered)
            if lowered in matrices:
                weight, matrix = matrices[lowered]
                total = matrix.times(states, weight, add_to=total)
        assert total is not None
        vectors = np.moveaxis(total.reshape(-1, tensors.count, states.shape[1]), 2, 0)
        for own, *rest in zip(vectors, *(column[span].tolist() for column in plan), strict=False):
            yield _Excited(number, own, *rest)


def _batches(excited: Iterator[_Excited], lanes: int) -> Iterator[list[_Excited]]:
    """As many as fill the lanes, alike in shape and precision, with about the same steps. The first has the most."""
    for one in excited:
        together = max(lanes // one.vectors.shape[1], 1)
        most = together * max(int(_MOST_BYTES / (together * one.vectors.nbytes)), 1)
        waiting = sorted([one, *islice(excited, most - 1)], key=lambda other: -other.steps)
        for single, width in {(other.single, other.vectors.shape[1]) for other in waiting}:
            alike = [other for other in waiting if (other.single, other.vectors.shape[1]) == (single, width)]
            together = max(lanes // width, 1)
            yield from (alike[first : first + together] for first in range(0, len(alike), together))


@lru_cache(maxsize=128)
def chebyshev_rule(count: int) -> tuple[Array, Array]:
    """Nodes between 0 and 1, and the matrix that takes `count` moments to the weights that have those moments."""
    angles, order = np.pi * (np.arange(count) + 0.5) / count, np.arange(count)
    return (1 + np.cos(angles)) / 2, np.cos(np.outer(angles, order)) * np.where(order, 2, 1) / count
