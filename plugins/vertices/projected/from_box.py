"""The projection of a vertex that was measured on a box of three frequencies (doc/projected.md, eq. 9)."""

from __future__ import annotations

import numpy as np

from triqs_edf import ImpuritySolution
from triqs_edf.toolkit import Array, TabulatedVertex, adjoint, bubble, dagger

from ...shared.amputation import with_exact_limits
from .fit import TERMS, Projection, Trials, orthonormaliser


def last_bosonic(vertex: TabulatedVertex) -> int:
    """The largest m that is used: beyond N, the box cuts into the peaks at ω = 0 and ω = −ν."""
    size, last = vertex.box
    return min(last, size - 1)


def project_box(solution: ImpuritySolution, vertex: TabulatedVertex) -> tuple[Trials, dict[str, Projection]]:
    """The trial functions of this solution, and the measured vertex on them in both channels."""
    basis, last = solution.basis, last_bosonic(vertex)
    trials = Trials(basis, solution.g, solution.sigma_dynamic)
    measured = np.clip(basis.m, -last, last)  # for each node, the nearest ν of the box
    needed, row = np.unique(measured, return_inverse=True)
    beyond = (basis.m != measured)[:, None, None]
    tail = np.where(beyond, (last / np.maximum(np.abs(basis.m), 1)[:, None, None]) ** 2, 1.0)
    chi0 = bubble(basis, solution.g, solution.g)

    def projection(channel: str) -> Projection:
        """Beyond the box, x F x falls as 1/ν², and M and y keep their distance from boson exchange."""
        bare = solution.problem.interaction.bare[channel]
        fits = [_at_one_frequency(solution, trials, vertex, channel, m) for m in needed]
        matrix, once, chi = (np.array(x)[row] for x in zip(*fits, strict=True))
        chi_on_nodes = chi0 - tail * (basis.boson.evaluate(chi0, measured) - chi)
        edge, far = trials.boson_exchange(bare, chi), trials.boson_exchange(bare, chi_on_nodes)
        kept = tail > 0  # a box with ν = 0 alone says nothing about the others
        return Projection(
            far.matrix + kept * (matrix - edge.matrix),
            far.once + kept * (once - edge.once),
            (chi_on_nodes + adjoint(chi_on_nodes)) / 2,
        )

    return trials, {channel: projection(channel) for channel in "cs"}


def _at_one_frequency(
    solution: ImpuritySolution, trials: Trials, vertex: TabulatedVertex, channel: str, m: int
) -> Projection:
    """Least squares for x F x, on the ω for which both ω and ω + ν lie in the box."""
    basis, size, pairs = solution.basis, vertex.box[0], solution.g[0].size
    n = np.arange(-size - min(m, 0), size - max(m, 0))
    f = vertex.slice(channel, n, n, m).reshape(len(n), len(n), pairs, pairs).swapaxes(1, 2)
    x = -_outer(solution.green(n), solution.green(n + m)) / basis.beta
    first, second = (
        [np.broadcast_to(np.eye(solution.g.shape[-1]), leg.shape), leg]
        for leg in (basis.fermion.evaluate(trials.legs[1], indices) for indices in (n, n + m))
    )
    factors = np.zeros((3, *x.shape), complex)
    for i, p, q in TERMS:
        factors[i] += _outer(first[p], second[q])
    on_left, on_right = _fitting(x, factors), dagger(_fitting(dagger(x), dagger(factors)))

    chi0 = basis.boson.evaluate(bubble(basis, solution.g, solution.g), [m])[0]
    outside = chi0 - x.sum(axis=0)
    whole_x = np.concatenate([x, outside[None]])  # one more frequency stands for all that lie outside the box
    once = np.einsum(
        "wivj,vjk->wik", with_exact_limits(f, x, outside, solution.problem.interaction.bare[channel]), whole_x
    )
    matrix = on_left @ f.reshape(len(n) * pairs, -1) @ on_right
    return Projection(matrix, on_left @ once[:-1].reshape(-1, pairs), chi0 - (whole_x @ once).sum(axis=0))


def _outer(first: Array, second: Array) -> Array:
    """A_ac(ω) B_db(ω+ν) as [ω, pair, pair]."""
    return np.einsum("wac,wdb->wabcd", first, second).reshape(len(first), first[0].size, -1)


def _fitting(x: Array, factors: Array) -> Array:
    """The matrix [state, (ω, pair)] that takes y(ω) to the y_i with the least ‖x (y − Σ_i f_i y_i)‖."""
    trial = np.concatenate(x @ factors, axis=-1)  # [ω, pair, state]
    whiten = orthonormaliser((dagger(trial) @ trial).sum(axis=0))
    return whiten @ dagger(whiten) @ np.concatenate(dagger(trial) @ x, axis=-1)
