"""The form factors, and the vertex that a projection on them gives. doc/vertices.md numbers the equations.

Functions of ν are on all bosonic nodes, so `adjoint(X)` is X(−ν)†: it turns a left end of F into a right end.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from triqs_edf import DataWarning, EdfWarning
from triqs_edf.toolkit import SU2, Array, Basis, FormFactorVertex, LocalSums, Spin, adjoint, bubble, dagger

# Eq. 1: f = (1 ⊗ 1, s ⊗ 1 + 1 ⊗ s, s ⊗ s, s² ⊗ s + s ⊗ s²). A row (i, p, q) adds s^p ⊗ s^q to f_i.
TERMS = np.array([[0, 0, 0], [1, 1, 0], [1, 0, 1], [2, 1, 1], [3, 2, 1], [3, 1, 2]])
FOURTH = 0.3  # the share of the fourth form factor is (1 + (ν / FOURTH Ω)²)⁻⁸
NEGLIGIBLE = 0.02  # a three-leg vertex this close to 1, as in an empty band, has no shape to be missed


@dataclass(frozen=True, eq=False)
class ProjectedVertex(FormFactorVertex):
    """The impurity's vertex on three or four form factors, with its sums over the impurity's bubble."""

    form: ClassVar[str] = "projected"
    once: dict[str, Array]  # `LocalSums` on the bosonic nodes, for each channel
    twice: dict[str, Array]
    misfit: float  # how far M misses the static three-leg vertex, to which it was not fitted; relative
    source: str  # "own_bath", "fitted_bath", "matched_bath", "atom" or "g2"
    doubts: list[str]
    mismatch: dict[str, float] | None = None  # of a model with at most one site for each orbital; see `matching`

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
    count: int  # of form factors
    spin: Spin = SU2

    @cached_property
    def terms(self) -> Array:
        return TERMS[TERMS[:, 0] < self.count]

    @cached_property
    def legs(self) -> Array:
        """The powers of s, in units of its largest value, as [p, node, a, b]."""
        unit = self.s / (np.linalg.norm(self.s, axis=(1, 2)).max() / self.spin.indices**0.5 or 1.0)
        return np.array([np.linalg.matrix_power(unit, power) for power in range(self.terms[:, 1].max() + 1)])

    @cached_property
    def constant(self) -> Array:
        """The states of f_0 = 1 among all, as [state, pair]."""
        return np.eye(self.count * self.g[0].size, self.g[0].size)

    def over_states(self, term: Callable[[int, int], Array]) -> Array:
        """The sum of term(p, q) [..., pair] over the terms of each form factor, as [..., state]."""
        sums = [np.sum([term(p, q) for i, p, q in self.terms if i == j], axis=0) for j in range(self.count)]
        return np.concatenate(sums, axis=-1)

    def overlap(self, first: Array, second: Array) -> Array:
        """−T Σ_ω (first ⊗ second₊) f_i as [ν, (l, m), state], for lines [node, l, a] and [node, b, m]."""
        return self.over_states(lambda p, q: bubble(self.basis, first @ self.legs[p], self.legs[q] @ second))

    @cached_property
    def gram(self) -> Array:
        """T Σ_ω (g g₊ f_i)† (g g₊ f_j), as [ν, state, state]."""

        def columns(p: int, q: int) -> Array:
            first, second = self.g @ self.legs[p], self.legs[q] @ self.g
            return dagger(-self.overlap(dagger(first) @ self.g, self.g @ dagger(second)))

        return self.over_states(columns)

    def shares(self, scale: float) -> list[tuple[Array, Array]]:
        """The share [ν, 1, 1] of each projection, and which states it keeps.

        The fourth form factor counts at low ν only. Further out the probes hardly tell it from the other three, and
        its M has a false resonance, which the frequency basis would spread over all ν.
        """
        kept = np.ones(len(self.constant))
        if self.count < 4:
            return [(np.ones((1, 1, 1)), kept)]
        low = (1 + (self.basis.boson.iw.imag[:, None, None] / (FOURTH * scale)) ** 2) ** -8
        return [(low, kept), (1 - low, kept * (np.arange(len(kept)) < 3 * self.g[0].size))]

    def boson_exchange(self, bare: Array, chi: Array) -> Projection:
        """F = Λ − Λ χ Λ and F x = Λ χ, which hold where ω and ω′ are large."""
        return Projection(self.constant @ (bare - bare @ chi @ bare) @ self.constant.T, self.constant @ bare @ chi, chi)


def misfit(trials: Trials, projections: dict[str, Projection]) -> float:
    """‖y − M f̄ x‖ / ‖y‖ at ν = 0, over the one charge and three spin components, eq. 8."""
    static = len(trials.basis.m) // 2
    gram, bubbles = trials.gram[static], dagger(trials.overlap(trials.g, trials.g)[static])

    def squared(y: Array) -> float:
        return float(np.vdot(y, gram @ y).real)

    missed, whole = 0.0, squared(NEGLIGIBLE / trials.spin.indices * trials.constant)
    for channel, found in projections.items():
        (matrix, once, _), count = (x[static] for x in found), 3 if channel == "s" else 1
        missed, whole = missed + count * squared(once - matrix @ bubbles), whole + count * squared(once)
    return float(np.sqrt(max(missed, 0) / whole))


def assembled(
    trials: Trials, bare: dict[str, Array], projections: dict[str, Projection], scale: float, source: str
) -> ProjectedVertex:
    """The vertex. Beyond ν = `scale` it fades to boson exchange, eq. 7, so that the compact basis can hold it."""
    basis, constant = trials.basis, trials.constant
    fade = (1 + (basis.boson.iw.imag[:, None, None] / scale) ** 4 / 2) ** -2
    real = _is_real(trials.g) and not any(np.imag(bare[r]).any() for r in projections)
    limits, phi, once, twice = {}, {}, {}, {}
    for r, found in projections.items():
        far = trials.boson_exchange(bare[r], found.chi)
        limits[r] = constant @ bare[r] @ constant.T
        phi[r] = far.matrix + fade * (found.matrix - far.matrix) - limits[r]
        phi[r] = (phi[r] + adjoint(phi[r])) / 2
        if real:
            phi[r] = _with_time_reversal(phi[r], trials.g.shape[-1])
        once[r] = far.once + fade * (found.once - far.once)
        twice[r] = bubble(basis, trials.g, trials.g) - found.chi
    pairs, legs = np.arange(trials.g[0].size), np.array([trials.legs] * 4)
    return ProjectedVertex(
        basis, limits, phi, pairs, trials.terms, legs, trials.g, once, twice, misfit(trials, projections), source, []
    )


def _is_real(g: Array) -> bool:
    """Whether time reversal leaves these orbitals alone."""
    return bool(np.abs(g - g.swapaxes(1, 2)).max() < 1e-9 * np.abs(g).max())


def _with_time_reversal(matrix: Array, size: int) -> Array:
    """The average with M_ab,cd → M*_ba,dc, which an iterative solver or noise breaks. The ladder is quicker with it."""
    swap = np.arange(matrix.shape[-1]).reshape(-1, size, size).swapaxes(1, 2).ravel()
    return (matrix + matrix[:, swap[:, None], swap].conj()) / 2
