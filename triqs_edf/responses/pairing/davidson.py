"""The leading solutions of (C + s A) y = y, whose eigenvalue is λ = 1 / (1 + s).

For this generalised eigenproblem ARPACK would solve a linear system with 1 − C in every step, where Davidson's method
applies the vertex once, and shares its steps out among the sectors.

A converged value does not show that no higher one exists. So a sector is closed only when (1 − C − s A) y = p has
been solved for a random p, at the s of the last mode that is wanted: the part of p along a higher mode would stay
in the residual until that mode is found.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.linalg import Array
from .subspace import Images, Subspace

LARGEST_BASIS = 24  # beyond the solutions that are wanted; a search that drags on gets more
FIRST_STEPS = 3  # in each sector, before the most promising one is chosen
MOST_STEPS = 200  # for one solution
MOST_FOUND = 40  # solutions of one sector, wanted or not
ROUGH = 1e-3  # the tolerance for those that are not wanted
UNEXPLAINED = 1e-3  # the part of a random vector that may be left when a sector is closed
NEGLIGIBLE = 1e-12  # an eigenvalue below this is rounding


def level_width(tolerance: float) -> float:
    """The relative difference below which eigenvalues form one level."""
    return min(100 * tolerance, max(5 * tolerance, 1e-4))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A Ritz pair."""

    value: float  # λ if it is attractive; else negative
    error: float
    vector: Array
    residual: Array
    wanted: bool  # whether most of its gap has the wanted parity


class Search:
    """The solutions of one sector, one after the other. `draw` gives a random vector in it."""

    def __init__(
        self, apply: Callable[[Array], Images], draw: Callable[[], Array], tolerance: float, multiplicity: int = 1
    ) -> None:
        self._draw, self._tolerance, self.multiplicity = draw, tolerance, multiplicity
        self._space, self._steps = Subspace(apply), 0
        self._probe: Array | None = None  # the random p, or what is left of it
        self._next: Estimate | None = None
        self._duals: list[float] = []
        self.found: list[Estimate] = []
        self.ceiling, self.stalled = np.inf, False  # no further solution lies above the ceiling

    @property
    def promise(self) -> float:
        """What the next eigenvalue may come to."""
        if self._next is None or self._steps < FIRST_STEPS:
            return self.found[-1].value if self.found else self.ceiling
        return min(self._next.value + self._next.error, self.ceiling)

    def step(self, floor: float) -> None:
        """One more vector, towards the next solution or towards the proof that none lies above `floor`."""
        if self._probe is None or self._next is None:
            self._probe = direction = (probe := self._draw()) / np.linalg.norm(probe)
        elif self._next.value > floor or floor <= NEGLIGIBLE:
            direction = self._next.residual
        elif np.linalg.norm(direction := self._unexplained(floor)) < UNEXPLAINED:
            return self._start_anew(len(self.found) + 1, floor)
        if not (self._space.add_parts(direction) or self._space.add(self._draw())):
            self.ceiling = -np.inf
            return None

        self._steps += 1
        values, ratios, vectors, slopes = self._ritz_pairs()
        count = len(self.found) + 1
        estimates = [self._estimate(*pair) for pair in zip(values[:count], ratios, vectors.T, slopes, strict=False)]
        open_ = [x for x in estimates if x.error > (self._tolerance if x.wanted else ROUGH) * abs(x.value) + NEGLIGIBLE]
        self._next = open_[0] if open_ else None
        if not open_ and len(estimates) == count:
            self.found = estimates
            self._start_anew(count, -np.inf if values[count - 1] < NEGLIGIBLE or count == MOST_FOUND else self.ceiling)
        elif self._steps > MOST_STEPS:
            self.found, self.stalled = estimates, True  # leaving it out would make a lower mode look like the first
            self._start_anew(count, -np.inf)
        elif len(self._space) >= count + max(LARGEST_BASIS, self._steps * 2 // 3):
            self._probe = self._unexplained(floor) if values[count - 1] < floor > NEGLIGIBLE else self._probe
            self._space = self._space.within(vectors[:, : count + len(self._space) // 4])
        return None

    def _start_anew(self, kept: int, ceiling: float) -> None:
        """Keep the leading vectors only. A degenerate partner shows in nothing but a new random vector."""
        self._space = self._space.within(self._ritz_pairs()[2][:, :kept])
        self._probe, self._next, self._steps, self.ceiling = None, None, 0, ceiling

    def _unexplained(self, floor: float) -> Array:
        """The least residual of (1 − C − s A) y = p within the subspace, for the s of λ = `floor`."""
        assert self._probe is not None
        images = self._space[0] - self._space[2] - (1 - floor) / floor * self._space[1]
        gram = images.conj() @ images.T
        return self._probe - np.linalg.lstsq(gram, images.conj() @ self._probe, rcond=1e-14)[0] @ images

    def _ritz_pairs(self) -> tuple[Array, Array, Array, Array]:
        """λ, 1/s, the coefficients, and d⟨C + sA⟩/ds; the leading first.

        Above 1, λ belongs to a pair instability only if the dual eigenvalue is above 1 too. The other solutions
        with s < 0 are repulsive, or divergences of the irreducible vertex at which nothing happens.
        """
        space = self._space
        a, c = space.matrix(0, 1), space.matrix(0, 2)
        ratios, right = np.linalg.eig(np.linalg.solve(rest := np.eye(len(a)) - c, a))
        left = np.linalg.inv(rest @ right)
        overlaps = (left.T * right).sum(axis=0)
        slopes = ratios / np.where(overlaps == 0, 1, overlaps)
        real = ratios.real
        attractive = (real > 0) | ((slopes.real > 0) & (real < -1))
        values = np.where(attractive, real / np.where(attractive, 1 + real, 1), -np.abs(real))
        order = np.argsort(-values, kind="stable")
        return values[order], ratios[order], right[:, order], slopes[order]

    def _estimate(self, value: float, ratio: complex, coefficients: Array, slope: complex) -> Estimate:
        coefficients = coefficients / np.linalg.norm(coefficients)
        vector, a, c, wanted, unwanted = self._space.combined(coefficients)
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
            above = estimate.value * (1 + level_width(self._tolerance))
            taken = [dual for dual, x in zip(self._duals, self.found, strict=False) if x.value > above]
            self._duals.append(self._closest_dual(estimate, np.array(taken)))
        return self._duals[self.found.index(solution)]

    def _closest_dual(self, estimate: Estimate, taken: Array) -> float:
        coefficients = self._space[0].conj() @ estimate.vector
        space, image = self._space.within(coefficients[:, None]), self._space.combined(coefficients)[2]
        for _ in range(3 * LARGEST_BASIS):
            values, vectors = np.linalg.eig(space.matrix(0, 2))
            free = (np.abs(values[:, None] - taken) > 10 * ROUGH * np.abs(taken)).all(axis=1) & (values.real > 0)
            best = np.argmax(np.abs(vectors.conj().T @ (space[0].conj() @ image)) * np.where(free, 1, 1e-6))
            value = values[best] if values[best].imag else values[best].real
            vector, _, c, *_ = space.combined(vectors[:, best])
            residual = c - value * vector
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
        floor = max(values[-count] * (1 - level_width(tolerance)) if len(values) >= count else 0.0, NEGLIGIBLE)
        open_ = [search for search in searches if search.ceiling > floor]
        if not open_:
            return floor
        best = max(open_, key=lambda search: search.promise)
        if current not in open_ or (floor < best.promise and current.promise < 0.9 * best.promise):
            current = best
        current.step(floor)
