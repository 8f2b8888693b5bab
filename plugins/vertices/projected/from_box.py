"""The projection of a vertex that was measured on a box of three frequencies (doc/vertices.md)."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy.linalg import matrix_power

from triqs_edf import ImpuritySolution
from triqs_edf.toolkit import Array, bubble, dagger, hermitian, pair_product, with_exact_limits

from ...diagonalisation import Bath
from .fit import Projection, Trials
from .probes import bath_lines, cut_inverse


class OnBox(Protocol):
    """A vertex that is known on a box, such as a `TabulatedVertex`."""

    @property
    def box(self) -> tuple[int, int]:
        """N and M."""

    def slice(self, channel: str, n: Array, n_prime: Array, m: int) -> Array:
        """F as [n, n′, ...]."""


def last_bosonic(vertex: OnBox) -> int:
    """The largest m that is used: beyond N, the box cuts into the peaks at ω = 0 and ω = −ν."""
    size, last = vertex.box
    return min(last, size - 1)


def project_box(
    solution: ImpuritySolution, vertex: OnBox, bath: Bath, count: int
) -> tuple[Trials, dict[str, Projection]]:
    """The trial functions of this solution, and the measured vertex on them in each channel.

    The bath only lends its probes: their sums with F are taken over the box, and nothing is diagonalised.
    """
    basis, last = solution.basis, last_bosonic(vertex)
    trials = Trials(basis, solution.g, solution.sigma_dynamic, count, solution.problem.interaction.spin)
    measured = np.clip(basis.m, -last, last)  # for each node, the nearest ν of the box
    needed, row = np.unique(measured, return_inverse=True)
    chi0 = bubble(basis, solution.g, solution.g)
    windows = [_window(solution, trials, bath, chi0, vertex.box[0], m) for m in needed]
    tail = np.where(basis.m == measured, 1.0, (last / np.maximum(np.abs(basis.m), 1)) ** 2)[:, None, None]
    fits = {
        (r, i): _fit(vertex, r, solution.problem.interaction.bare[r], trials, windows[i], windows[-1 - i])
        for i in np.argsort(abs(needed))
        for r in trials.spin.channels
    }

    def projection(channel: str) -> Projection:
        """Beyond the box, x F x falls as 1/ν², and M and y keep their distance from boson exchange."""
        bare = solution.problem.interaction.bare[channel]
        matrix, once, chi = (np.array(x) for x in zip(*(fits[channel, i] for i in row), strict=True))
        chi_on_nodes = hermitian(chi0 - tail * (basis.boson.evaluate(chi0, measured) - chi))
        edge, far = trials.boson_exchange(bare, chi), trials.boson_exchange(bare, chi_on_nodes)
        kept = tail > 0  # a box with ν = 0 alone says nothing about the others
        return Projection(
            far.matrix + kept * (matrix - edge.matrix), far.once + kept * (once - edge.once), chi_on_nodes
        )

    return trials, {channel: projection(channel) for channel in trials.spin.channels}


class _Window(NamedTuple):
    """At one ν, the ω for which both ω and ω + ν lie in the box."""

    m: int
    n: Array
    x: Array  # [ω + 1, pair, pair]: the last entry is the sum over all ω outside
    estimator: Array  # S⁺ times the probes, [ω, state, pair]: it takes a function of ω to its form factors


def _window(solution: ImpuritySolution, trials: Trials, bath: Bath, chi0: Array, size: int, m: int) -> _Window:
    basis, fermion = solution.basis, solution.basis.fermion
    n = np.arange(-size - min(m, 0), size - max(m, 0))
    x = -pair_product(solution.green(n), solution.green(n + m)) / basis.beta
    outside = basis.boson.evaluate(chi0, [m]) - x.sum(axis=0)

    s, s_plus = (fermion.evaluate(trials.legs[1], indices) for indices in (n, n + m))
    trial = x @ trials.over_states(lambda p, q: pair_product(matrix_power(s, p), matrix_power(s_plus, q)))
    probe = pair_product(bath_lines(bath, fermion.frequency(n))[0], bath_lines(bath, fermion.frequency(n + m))[1])
    sums = ((a @ b).sum(axis=0) for a, b in ((probe, trial), (probe, dagger(probe)), (dagger(trial), trial)))
    return _Window(m, n, np.concatenate([x, outside]), cut_inverse(*sums) @ probe @ x)


def _fit(vertex: OnBox, channel: str, bare: Array, trials: Trials, window: _Window, mirror: _Window) -> Projection:
    """Eq. 6 at one ν. `mirror` is the window at −ν, whose left end is the right end here."""
    m, n, x, left = window
    f = vertex.slice(channel, n, n, m).reshape(len(n), len(n), *bare.shape).swapaxes(1, 2)
    once = np.tensordot(with_exact_limits(f, x[:-1], x[-1], bare), x)
    chi = (x - x @ once).sum(axis=0)
    right, constant = dagger(mirror.estimator[::-1]), trials.constant
    unexplained = np.einsum("wsi,wivj,vjt->st", left, f - bare[:, None], right, optimize=True)
    unexplained_once = (left @ (once[:-1] - bare @ chi)).sum(axis=0)
    return Projection(constant @ bare @ constant.T + unexplained, constant @ bare @ chi + unexplained_once, chi)
