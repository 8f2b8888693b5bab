"""The fit of one block of orbitals, as a linear problem in the residues of fixed poles."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.linalg import Array, along_first, dagger
from .cone import positive_least_squares


@dataclass(frozen=True, eq=False)
class Prior:
    """Knowledge that on_constant · constant + Σ_j on_poles[j] R_j = value, within `error` in each element."""

    value: Array
    error: float
    on_poles: Array | float = 0.0
    on_constant: float = 0.0

    def distance(self, trial: Trial) -> float:
        """By how much the worst element of `trial` misses the value."""
        poles = (np.reshape(self.on_poles, (-1, 1, 1)) * trial.residues).sum(axis=0)
        return float(np.abs(self.on_constant * trial.constant + poles - self.value).max())


@dataclass(frozen=True, eq=False)
class Trial:
    """A fitted constant and residues, with the χ² that they leave."""

    constant: Array
    residues: Array
    misfit: float


@dataclass(frozen=True, eq=False)
class Binned:
    """Data and the kernel 1/(iω − x), both averaged over bins of 4% in frequency, so no bias enters."""

    index: Array  # the highest Matsubara index in each bin
    omega: Array
    count: Array
    kernel: Array  # [bin, pole]
    values: Array  # [bin, a, b]
    real: bool  # whether the constant and the residues are real

    @classmethod
    def of(cls, beta: float, index: Array, values: Array, positions: Array, real: bool) -> Binned:
        """Bin `values` at ascending indices ≥ 0. The first 25 frequencies stay single."""
        labels = np.floor(25 * np.log(index + 1.0))
        starts, count = np.unique(labels, return_index=True, return_counts=True)[1:]
        omega = np.pi / beta * (2 * index + 1)
        kernel = [(1 / (1j * w[:, None] - positions)).mean(axis=0) for w in np.split(omega, starts[1:])]
        means = np.add.reduceat(values, starts) / count[:, None, None]
        last = starts + count - 1
        return cls(index[last], omega[last], count, np.array(kernel), means, real)

    def head(self, size: int) -> Binned:
        """The lowest bins."""
        cut = {name: getattr(self, name)[:size] for name in ("index", "omega", "count", "kernel", "values")}
        return replace(self, **cut)

    def rest(self, trial: Trial) -> Array:
        """Data minus fit."""
        return self.values - trial.constant - along_first(self.kernel, trial.residues)

    def causal(self, noise: Array, *priors: Prior) -> Trial:
        """The best fit with positive semidefinite residues, given the noise of a single frequency."""
        kernel, ones, data = self._rows(self.values, np.sqrt(self.count) / noise)
        for prior in priors:
            kernel = np.vstack([kernel, np.broadcast_to(prior.on_poles / prior.error, kernel.shape[1])])
            ones = np.append(ones, prior.on_constant / prior.error)
            data = np.concatenate([data, [(prior.value.real if self.real else prior.value) / prior.error]])
        residues = positive_least_squares(_without(ones, kernel), _without(ones, data))
        return _with_constant(residues, kernel, ones, data)

    def polished(self, trial: Trial, shape: Array) -> Trial:
        """`trial` plus the smallest correction, of any sign, that follows the data down to their noise."""
        kernel, ones, rest = self._rows(self.rest(trial), np.sqrt(self.count) * shape[0] / shape)
        norms = np.linalg.norm(kernel, axis=0)
        left, singular, right = np.linalg.svd(_without(ones, kernel) / norms, full_matrices=False)
        rank = int(np.sum(singular > 1e-13 * singular[0]))
        free = _without(ones, rest)
        parts = along_first(left[:, :rank].T, free)
        floor = np.linalg.norm(free - along_first(left[:, :rank], parts)) / np.sqrt(max(len(ones) - rank - 1, 1))
        floor = max(floor, 1e-15 * np.abs(self.values).max())
        rank = 1 + int(np.flatnonzero(np.linalg.norm(parts, axis=(1, 2)) > 5 * floor).max(initial=0))
        residues = along_first(right[:rank].T / singular[:rank] / norms[:, None], parts[:rank])
        change = _with_constant(residues, kernel, ones, rest)
        return Trial(trial.constant + change.constant, trial.residues + residues, change.misfit)

    def noise(self, trial: Trial, shape: Array) -> Array:
        """The noise of a single frequency, read from what `trial` leaves of the data.

        Each bin pools the scatter of its neighbours, scaled by the expected growth `shape`. The result never
        falls, so a smooth tail that somebody has pasted on gets no more trust than the data before it.
        """
        per_orbital = (np.abs(self.rest(trial)) ** 2).sum(axis=(1, 2)) / self.values.shape[-1]
        variance = per_orbital * self.count  # a bin is the mean of `count` frequencies, and so that much quieter
        relative = variance / shape**2  # about the same in neighbouring bins, so it can be averaged
        pooled = np.array([relative[_neighbours(shape, own)].mean() for own in range(len(shape))])
        never_falling = np.maximum.accumulate(shape * np.sqrt(pooled))
        rounding = 1e-16 * np.abs(self.values).max()
        return np.maximum(never_falling, rounding)

    def _rows(self, values: Array, weight: Array) -> tuple[Array, Array, Array]:
        """Real equations, one each for the Hermitian and the anti-Hermitian part at every bin."""
        data = np.concatenate([values + dagger(values), (values - dagger(values)) / 1j]) / 2
        both = np.tile(weight, 2)
        kernel = both[:, None] * np.vstack([self.kernel.real, self.kernel.imag])
        return kernel, np.append(weight, 0 * weight), both[:, None, None] * (data.real if self.real else data)


def _neighbours(shape: Array, own: int) -> Array:
    """Which bins tell of the noise in the bin `own`: those beside it, and all that should be about as noisy."""
    bins = np.arange(len(shape))
    beside = (own - 1 <= bins) & (bins <= own + 2)
    as_noisy = (shape[own] / 2 < shape) & (shape < 2 * shape[own])
    if own < 3:  # the fit bends to the first bins, and leaves too little of their noise
        beside |= bins < 7
    return beside | as_noisy


def _without(ones: Array, rows: Array) -> Array:
    """Project out of `rows` what a free constant, whose column is `ones`, can absorb."""
    return rows - np.multiply.outer(ones, np.tensordot(ones, rows, 1)) / (ones @ ones)


def _with_constant(residues: Array, kernel: Array, ones: Array, data: Array) -> Trial:
    rest = data - along_first(kernel, residues)
    constant = np.tensordot(ones, rest, 1) / (ones @ ones)
    return Trial(constant, residues, float(np.linalg.norm(_without(ones, rest)) ** 2))
