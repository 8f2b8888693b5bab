"""The three form factors, and the vertex that a projection on them gives. doc/projected.md numbers the equations.

Functions of ν are on all bosonic nodes, so `adjoint(X)` is X(−ν)†: it turns a left end of F into a right end.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import ClassVar, NamedTuple

import numpy as np

from triqs_edf import DataWarning, EdfWarning
from triqs_edf.toolkit import Array, Basis, FormFactorVertex, LocalSums, adjoint, bubble, dagger

TERMS = np.array([[0, 0, 0], [1, 1, 0], [1, 0, 1], [2, 1, 1]])  # f = (1 ⊗ 1, s ⊗ 1 + 1 ⊗ s, s ⊗ s), eq. 1
RIDGE = 1e-7  # of a Gram matrix's largest eigenvalue: the frequency basis does not resolve less


@dataclass(frozen=True, eq=False)
class ProjectedVertex(FormFactorVertex):
    """The impurity's vertex on three form factors, with its sums over the impurity's bubble."""

    form: ClassVar[str] = "projected"
    once: dict[str, Array]  # `LocalSums` on the bosonic nodes, for r = c, s
    twice: dict[str, Array]
    misfit: float  # how far M misses the static three-leg vertex, to which it was not fitted; relative
    source: str  # "own_bath", "fitted_bath" or "g2"
    doubts: list[str]

    @property
    def warnings(self) -> tuple[EdfWarning, ...]:
        return tuple(DataWarning(doubt) for doubt in self.doubts)

    def local_sums(self, channel: str, m: Array) -> LocalSums:
        evaluate = self.basis.boson.evaluate
        return LocalSums(evaluate(self.once[channel], m), evaluate(self.twice[channel], m))


class Projection(NamedTuple):
    """One channel of the vertex on the form factors, at the bosonic nodes."""

    matrix: Array  # M, [ν, state, state]
    once: Array  # y, with Σ_ω′ F x ≈ Σ_i f_i y_i, [ν, state, pair]
    chi: Array  # the impurity's χ, [ν, pair, pair]


@dataclass(frozen=True, eq=False)
class Trials:
    """The trial functions x f_i of an impurity with this g and s = Σ − Σ^HF, both [node, a, b]."""

    basis: Basis
    g: Array
    s: Array

    @cached_property
    def legs(self) -> Array:
        """1, and s in units of its largest value, as [2, node, a, b]."""
        size = np.linalg.norm(self.s, axis=(1, 2)).max() or 1.0
        return np.array([np.broadcast_to(np.eye(self.s.shape[-1]), self.s.shape), self.s / size])

    @cached_property
    def constant(self) -> Array:
        """The states of f_0 = 1 among all, as [state, pair]."""
        return np.eye(3 * self.g[0].size, self.g[0].size)

    def overlap(self, first: Array, second: Array) -> Array:
        """−T Σ_ω (first ⊗ second₊) f_i as [ν, (l, m), state], for lines [node, l, a] and [node, b, m]."""
        parts = [bubble(self.basis, first @ self.legs[p], self.legs[q] @ second) for _, p, q in TERMS]
        return np.concatenate([sum(x for x, i in zip(parts, TERMS[:, 0], strict=True) if i == j) for j in range(3)], -1)

    @cached_property
    def gram(self) -> Array:
        """T Σ_ω (g g₊ f_i)† (g g₊ f_j), as [ν, state, state]."""
        first, second, pairs = self.g @ self.legs, self.legs @ self.g, self.g[0].size
        gram = np.zeros((len(self.basis.m), 3, pairs, 3, pairs), complex)
        for (i, p, q), (j, r, t) in product(TERMS, repeat=2):
            gram[:, i, :, j] -= bubble(self.basis, dagger(first[p]) @ first[r], second[t] @ dagger(second[q]))
        return gram.reshape(-1, 3 * pairs, 3 * pairs)

    def boson_exchange(self, bare: Array, chi: Array) -> Projection:
        """F = Λ − Λ χ Λ and F x = Λ χ, which hold where ω and ω′ are large."""
        return Projection(self.constant @ (bare - bare @ chi @ bare) @ self.constant.T, self.constant @ bare @ chi, chi)


def orthonormaliser(gram: Array, ridge: float = RIDGE) -> Array:
    """W with W† gram W = 1, but for the directions that the ridge damps."""
    values, vectors = np.linalg.eigh((gram + dagger(gram)) / 2)
    return vectors / np.sqrt(np.maximum(values, 0) + ridge * values[..., -1:])[..., None, :]


def misfit(trials: Trials, projections: dict[str, Projection]) -> float:
    """‖y − M f̄ x‖ / ‖y‖ at ν = 0, over the one charge and three spin components, eq. 8."""
    static = len(trials.basis.m) // 2
    gram, bubbles = trials.gram[static], dagger(trials.overlap(trials.g, trials.g)[static])

    def squared(y: Array) -> float:
        return float(np.vdot(y, gram @ y).real)

    missed = whole = 0.0
    for channel, count in (("c", 1), ("s", 3)):
        matrix, once, _ = (x[static] for x in projections[channel])
        missed, whole = missed + count * squared(once - matrix @ bubbles), whole + count * squared(once)
    return float(np.sqrt(max(missed, 0) / whole)) if whole > 0 else 0.0


def assembled(
    trials: Trials, bare: dict[str, Array], projections: dict[str, Projection], scale: float, source: str
) -> ProjectedVertex:
    """The vertex. Beyond ν = `scale` it fades to boson exchange, eq. 7, so that the compact basis can hold it."""
    basis, constant = trials.basis, trials.constant
    fade = 1 / (1 + (basis.boson.iw.imag[:, None, None] / scale) ** 4)
    limits, phi, once, twice = {}, {}, {}, {}
    for r, found in projections.items():
        far = trials.boson_exchange(bare[r], found.chi)
        limits[r] = constant @ bare[r] @ constant.T
        phi[r] = far.matrix + fade * (found.matrix - far.matrix) - limits[r]
        phi[r] = (phi[r] + adjoint(phi[r])) / 2
        once[r] = far.once + fade * (found.once - far.once)
        twice[r] = bubble(basis, trials.g, trials.g) - found.chi
    pairs, legs = np.arange(trials.g[0].size), np.array([trials.legs] * 4)
    return ProjectedVertex(
        basis, limits, phi, pairs, TERMS, legs, trials.g, once, twice, misfit(trials, projections), source, []
    )
