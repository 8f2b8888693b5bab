"""The leading solutions of (C + s A) y = y, whose eigenvalue is λ = 1 / (1 + s).

This is a generalised eigenproblem, for which ARPACK would have to solve a linear system with 1 − C in every
step. Davidson's method needs one application of the vertex instead, and shares its steps out among the sectors.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...base.linalg import Array

LARGEST_BASIS = 24  # beyond the solutions that are wanted
LEAST_STEPS = 5  # from a random vector, before an estimate is believed
MOST_STEPS = 300  # for one solution
SAFETY = 2.0  # how many estimated errors an unconverged eigenvalue may still rise
MOST_FOUND = 40  # solutions of one sector, wanted or not
ROUGH = 1e-3  # the tolerance for those that are not wanted
NEGLIGIBLE = 1e-12  # an eigenvalue below this is rounding
DEGENERATE = 100  # eigenvalues that agree to this many tolerances form one level


class Images(NamedTuple):
    """What one application of the vertex gives for a vector y."""

    a: Array  # A y
    c: Array  # C y
    wanted: Array  # the part of the gap at the first frequency with the wanted parity in frequency
    unwanted: Array  # the rest of it


@dataclass(frozen=True, eq=False)
class Estimate:
    """A Ritz pair."""

    value: float  # λ if it is attractive; else negative
    error: float
    vector: Array
    residual: Array
    wanted: bool  # whether most of its gap has the wanted parity


class Subspace:
    """Orthonormal vectors, their images, and the small matrices between them."""

    def __init__(self, apply: Callable[[Array], Images], rows: Sequence[Array] = ()) -> None:
        self._apply, self.rows, self._size = apply, list(rows), len(rows[0]) if rows else 0

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, number: int) -> Array:
        """The vectors (0) or one of their `Images` (1 to 4), as rows."""
        return self.rows[number][: self._size]

    def add(self, vector: Array) -> bool:
        """Extend it by this direction, unless it is already inside."""
        length = np.linalg.norm(vector)
        for _ in range(2 if self._size else 0):
            vector = vector - (self[0] @ vector.conj()).conj() @ self[0]
        if not np.linalg.norm(vector) > 1e-9 * length:
            return False
        vector = vector / np.linalg.norm(vector)
        new = (vector, *self._apply(vector))
        if not self.rows:
            self.rows = [np.empty((0, len(row)), row.dtype) for row in new]
        for number, row in enumerate(new):
            if len(self.rows[number]) == self._size:
                self.rows[number] = np.concatenate([self[number], np.empty((LEAST_STEPS, len(row)), row.dtype)])
            self.rows[number][self._size] = row
        self._size += 1
        return True

    def add_parts(self, vector: Array) -> bool:
        """`add`, where a real subspace takes the real and the imaginary part of a complex vector."""
        if np.isrealobj(vector) or np.iscomplexobj(self[0]):
            return self.add(vector)
        parts = [part for part in (vector.real, vector.imag) if np.linalg.norm(part) > 0.1 * np.linalg.norm(vector)]
        return sum(self.add(part) for part in parts) > 0

    def within(self, coefficients: Array) -> Subspace:
        """The span of these columns."""
        if np.isrealobj(self[0]):
            coefficients = np.hstack([coefficients.real, coefficients.imag])
        turn = scipy.linalg.orth(coefficients, 1e-10).T
        return Subspace(self._apply, [turn @ self[number] for number in range(len(self.rows))])

    def matrix(self, left: int, right: int) -> Array:
        return self[left].conj() @ self[right].T

    def combined(self, coefficients: Array, number: int) -> Array:
        if np.isrealobj(self[number]) and not coefficients.imag.any():
            coefficients = coefficients.real
        return coefficients @ self[number]


class Search:
    """The solutions of one sector, one after the other. `draw` gives a random vector in it."""

    def __init__(
        self, apply: Callable[[Array], Images], draw: Callable[[], Array], tolerance: float, multiplicity: int = 1
    ) -> None:
        self._apply, self._draw, self._tolerance, self.multiplicity = apply, draw, tolerance, multiplicity
        self._space = Subspace(apply)
        self.found: list[Estimate] = []
        self._duals: list[float] = []
        self.next: Estimate | None = None
        self.steps, self.exhausted, self.stalled = 0, False, False

    @property
    def bound(self) -> float:
        """What the next eigenvalue may come to."""
        if self.exhausted or self.stalled:
            return -np.inf
        if self.next is None or self.steps < LEAST_STEPS:
            return np.inf
        return self.next.value + SAFETY * self.next.error

    def step(self) -> None:
        """One more vector: the residual of the next solution, or a random one where a new search begins."""
        grown = self.next is not None and self._space.add_parts(self.next.residual)
        grown = grown or self._space.add(self._draw())
        self.steps += 1
        if not len(self._space):
            self.exhausted = True
            return
        values, ratios, vectors, slopes = self._ritz_pairs()
        count = len(self.found) + 1
        estimates = [self._estimate(*pair) for pair in zip(values[:count], ratios, vectors.T, slopes, strict=False)]
        open_ = [x for x in estimates if x.error > (self._tolerance if x.wanted else ROUGH) * abs(x.value) + NEGLIGIBLE]
        self.next = open_[0] if open_ else None
        if not open_ and len(estimates) == count:
            self.found, self.steps = estimates, 0
            self._space = self._space.within(vectors[:, :count])  # a degenerate partner needs a new random vector
            self.exhausted = estimates[-1].value < NEGLIGIBLE or count == MOST_FOUND
        elif not grown:
            self.exhausted = True
        elif self.steps > MOST_STEPS:
            self.stalled = True
        elif len(self._space) >= count + LARGEST_BASIS:
            self._space = self._space.within(vectors[:, : count + LARGEST_BASIS // 4])

    def rest(self) -> None:
        """Free most of its memory while other sectors are searched."""
        if len(self._space) > len(self.found) + 2:
            self._space = self._space.within(self._ritz_pairs()[2][:, : len(self.found) + 2])

    def _ritz_pairs(self) -> tuple[Array, Array, Array, Array]:
        """λ, 1/s, the coefficients, and d⟨C + sA⟩/ds; the leading first.

        Above 1, λ belongs to a pair instability only if the dual eigenvalue is above 1 too. The other solutions
        with s < 0 are repulsive, or divergences of the irreducible vertex at which nothing happens.
        """
        space = self._space
        a, c = space.matrix(0, 1), space.matrix(0, 2)
        ratios, left, right = scipy.linalg.eig(a, np.eye(len(a)) - c, left=True, check_finite=False)
        ratios = np.where(np.isfinite(ratios), ratios, 1 / NEGLIGIBLE)
        overlaps = (left.conj() * right).sum(axis=0)
        slopes = (left.conj() * (a @ right)).sum(axis=0) / np.where(overlaps == 0, 1, overlaps)
        real = ratios.real
        attractive = (real > 0) | ((slopes.real > 0) & (real < -1))
        values = np.where(attractive, real / np.where(attractive, 1 + real, 1), -np.abs(real))
        order = np.argsort(-values, kind="stable")
        return values[order], ratios[order], right[:, order], slopes[order]

    def _estimate(self, value: float, ratio: complex, coefficients: Array, slope: complex) -> Estimate:
        coefficients = coefficients / np.linalg.norm(coefficients)
        vector, a, c, wanted, unwanted = (self._space.combined(coefficients, number) for number in range(5))
        residual = a - (ratio.real if np.isrealobj(vector) else ratio) * (vector - c)
        error = float(np.linalg.norm(residual))
        if value > 0:  # δλ = λ² δs
            error *= value**2 / max(abs(ratio * slope), NEGLIGIBLE**2)
        return Estimate(float(value), error, vector, residual, bool(np.linalg.norm(wanted) > np.linalg.norm(unwanted)))

    def dual_eigenvalue(self, solution: Estimate) -> float:
        """The eigenvalue of C that belongs to one of `found`.

        Each solution in turn takes the eigenvector closest to its own image under C, of those that are left.
        """
        for estimate in self.found[len(self._duals) : self.found.index(solution) + 1]:
            above = estimate.value * (1 + DEGENERATE * self._tolerance)
            taken = [dual for dual, x in zip(self._duals, self.found, strict=False) if x.value > above]
            self._duals.append(self._closest_dual(estimate, np.array(taken)))
        return self._duals[self.found.index(solution)]

    def _closest_dual(self, estimate: Estimate, taken: Array) -> float:
        coefficients = self._space[0].conj() @ estimate.vector
        space, image = self._space.within(coefficients[:, None]), self._space.combined(coefficients, 2)
        for _ in range(3 * LARGEST_BASIS):
            values, vectors = np.linalg.eig(space.matrix(0, 2))
            free = (np.abs(values[:, None] - taken) > 10 * ROUGH * np.abs(taken)).all(axis=1) & (values.real > 0)
            best = np.argmax(np.abs(vectors.conj().T @ (space[0].conj() @ image)) * np.where(free, 1, 1e-6))
            value = values[best] if values[best].imag else values[best].real
            residual = space.combined(vectors[:, best], 2) - value * space.combined(vectors[:, best], 0)
            tolerance = self._tolerance if estimate.wanted else ROUGH
            if np.linalg.norm(residual) < tolerance * abs(value) or not space.add_parts(residual):
                break
        return float(value.real)


def search_all(searches: Sequence[Search], count: int, tolerance: float) -> float:
    """Advance the searches until none can hold a further solution among the leading `count`; give the least of those.

    Solutions that are degenerate with the last one count as among them.
    """
    current = searches[0]
    while True:
        values = sorted(x.value for search in searches for x in search.found * search.multiplicity if x.wanted)
        floor = max(values[-count] * (1 - DEGENERATE * tolerance) if len(values) >= count else 0.0, NEGLIGIBLE)
        open_ = [search for search in searches if search.bound > floor]
        if not open_:
            return floor
        if current not in open_ or current.bound < 0.8 * max(x.bound for x in open_):
            current.rest()
            current = max(open_, key=lambda search: search.bound)
        current.step()
