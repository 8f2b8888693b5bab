"""The lowest multiplets of one sector, by subspace iteration with a Chebyshev filter.

A block of vectors finds degenerate levels as surely as single ones, and its work is all matrix products.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from triqs_edf import EdfError
from triqs_edf.toolkit import Array

from .fock import Sector
from .hamiltonian import Hamiltonian
from .matrix import Matrix, lanes_for, padded
from .survey import Survey

_MARGIN = 1.5  # in units of T, between the cut and the highest vector of the block
_MOST_GROWTH = np.log(1e6)  # of one vector against another in one pass; rounding hides what is much smaller
_MOST_PASSES = 200


@dataclass(frozen=True)
class Goal:
    """All levels below `cut`. A residual may be `error` at the ground state, and grows as the weight falls."""

    beta: float
    ground: float
    cut: float
    error: float

    def residuals(self, energies: Array, width: float) -> Array:
        allowed = self.error * np.exp(np.minimum(self.beta * (energies - self.ground), 100))
        return np.maximum(np.minimum(allowed, 0.3) / self.beta, 1e-12 * width)


def block_size(hamiltonian: Hamiltonian, survey: Survey, sector: Sector, goal: Goal) -> int:
    """The number of vectors to start with; 0 if the sector has no thermal state."""
    outline = survey.outlines[sector]
    if outline.energies[0] > goal.cut + 0.5 / goal.beta:
        return 0
    return _rounded(hamiltonian, sector, 1.1 * outline.count_below(goal.cut + _MARGIN / goal.beta) + 4)


def lowest_states(hamiltonian: Hamiltonian, survey: Survey, sector: Sector, goal: Goal) -> tuple[Array, Array]:
    """The energies below the cut, and their states as columns."""
    block, space, (low, high) = hamiltonian.block(sector), hamiltonian.space, survey.bounds(sector)
    size, edge = block_size(hamiltonian, survey, sector, goal), goal.cut + _MARGIN / goal.beta
    vectors = hamiltonian.random_states(sector, size, seed=1)
    # A state at the cut must grow by this exponent to stand out of the random start.
    hidden = np.log(10 * np.sqrt(space.multiplets(sector) / size))
    floor, degree = max(edge, survey.outlines[sector].energy_of(size)), np.inf
    for attempt in range(_MOST_PASSES):
        complete = size == space.multiplets(sector)
        if not complete:
            floor = min(floor, high - 0.1 * (high - low))
            rate = _growth(np.array([low, goal.cut]), floor, high)
            degree = int(np.clip(min(degree, _MOST_GROWTH / rate[0]), 2, None))
            block.filter(vectors, floor, high, degree)
            space.keep_highest_weight(sector, vectors)
            hidden -= degree * rate[1]
        energies, states, residuals = _ritz(block, vectors, size)
        wanted = energies - residuals < goal.cut
        missing = np.log(np.maximum(residuals / goal.residuals(energies, high - low), 1))[wanted]
        if complete or (energies[-1] > edge and hidden <= 0 and not missing.any()):
            return energies[energies < goal.cut], states[:, :size][:, energies < goal.cut]
        if energies[-1] <= edge or (wanted[-1] and attempt > 1) or floor <= goal.cut:
            more = _rounded(hamiltonian, sector, 1.3 * size + 1) - size
            fresh = hamiltonian.random_states(sector, more, seed=2 + attempt)[:, :more]
            vectors, size = padded(states[:, :size], fresh), size + more
            floor, degree, hidden = max(edge, energies[-1]), np.inf, max(hidden, 2.0)
        else:
            vectors, floor = states, energies[-1]
            rates = _growth(np.minimum(np.append(energies[wanted], goal.cut), goal.cut), floor, high)
            degree = 2 + np.max((np.append(missing, hidden) + 0.7) / rates)
    raise EdfError(f"The diagonalisation did not converge for {sector.up} up and {sector.down} down electrons.")


def _rounded(hamiltonian: Hamiltonian, sector: Sector, size: float) -> int:
    """Up to full lanes. From half of the multiplets on, all of them are cheaper, since they need no filter."""
    lanes, multiplets = lanes_for(hamiltonian.dtype), hamiltonian.space.multiplets(sector)
    rounded = int(np.ceil(size / lanes)) * lanes
    return multiplets if 2 * rounded > multiplets else rounded


def _growth(energies: Array, floor: float, high: float) -> Array:
    """The exponent by which each degree of the filter raises a level below `floor`."""
    return np.arccosh(1 + 2 * np.maximum(floor - energies, 1e-12 * (high - floor)) / (high - floor))


def _ritz(block: Matrix, vectors: Array, size: int) -> tuple[Array, Array, Array]:
    """The best energies and `padded` states within the span of the first vectors, and their residuals."""
    vectors, overlap = _independent(vectors, size)
    applied = block.times(vectors)
    energies, mixing = eigh(vectors[:, :size].conj().T @ applied[:, :size], overlap, check_finite=False)
    rotation = np.zeros((vectors.shape[1],) * 2, vectors.dtype)
    rotation[:size, :size] = mixing
    states = vectors @ rotation
    applied = block.times(states)[:, :size]
    applied -= states[:, :size] * energies
    return energies, states, np.sqrt(np.einsum("rk,rk->k", applied.conj(), applied).real)


def _independent(vectors: Array, size: int) -> tuple[Array, Array]:
    """Vectors with the same span that are far from parallel, and their overlaps."""
    for _ in range(4):
        overlap = vectors[:, :size].conj().T @ vectors[:, :size]
        norms = np.sqrt(overlap.diagonal().real)
        # The shift lets the factorisation succeed however parallel they are; the next round makes up for it.
        factor = cholesky(overlap / np.outer(norms, norms) + 1e-13 * size * np.eye(size), check_finite=False)
        inverse = solve_triangular(factor, np.eye(size), check_finite=False)
        if abs(inverse).max() < 30:
            break
        mixing = np.zeros((vectors.shape[1],) * 2, vectors.dtype)
        mixing[:size, :size] = inverse / norms[:, None]
        vectors = vectors @ mixing
    return vectors, overlap
