"""The bubble's sum over k, on finer and finer meshes until it no longer changes."""

from __future__ import annotations

from collections.abc import Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from ...base.free_memory import require_memory
from ...base.linalg import Array
from ...base.parallel import Team
from ...responses.currents.velocities import Velocities
from ...results.result import Result
from ..real_axis.nodes import areas, real_nodes
from .frequencies import PROBES, Frequencies, Sigma, frequencies_for
from .kubo import Kubo, add_to_kernel

AT_ONCE = 2**19  # elements of G
LARGEST_MESH = 5 * 10**6
FAINT = 1e-3  # of the peak of σ(Ω): below that, the error of an insulator's dc counts against this


class Bubble(NamedTuple):
    """The outcome on one mesh. Tensors are for one cell, in lattice coordinates."""

    kubo: Kubo
    nodes: Array  # Ω of both signs, which resolve σ(Ω)
    on_nodes: Array  # σ there
    moments: Array
    n_k: tuple[int, ...]
    error: float = np.inf


class ZoneSum:
    """For the bands of `result` with this `sigma`. All ranks of `team` call it, and share the k."""

    def __init__(self, result: Result, velocities: Velocities, sigma: Sigma, team: Team) -> None:
        self._result, self._velocities, self._sigma, self._team = result, velocities, sigma, team
        self.frequencies = grid = team.on_root(self._frequencies)
        advice = "The bands are very sharp; raise the temperature."
        require_memory(40.0 * (len(grid.omega) * velocities.dimension) ** 2, "The transport kernel", advice)
        self._nodes = real_nodes(result.lattice.basis, 2 * grid.drude_width)

    def _frequencies(self) -> Frequencies:
        """From the k of the run that are nearest to the Fermi surface, and some from all over the zone."""
        mesh, k = self._velocities.mesh(self._result.lattice.mesh.shape)
        (h, v), basis, zero = self._velocities.at(k), self._result.lattice.basis, np.zeros(1)
        order = np.argsort(abs(np.linalg.eigvals(h + self._sigma(zero, k)[0]).real).min(axis=1).round(9), kind="stable")
        chosen = order[np.unique(np.geomspace(1, len(k), 2 * PROBES).astype(int)) - 1][:: 1 + (len(k) > 20 * PROBES)]
        slack = float(np.linalg.norm(v, 2, axis=(2, 3)).max(axis=0) @ (np.pi / np.array(mesh.shape)))
        return frequencies_for(h[chosen], lambda omega: self._sigma(omega, k[chosen]), slack, basis.beta, basis.cutoff)

    def converged(self, tolerance: float, most_points: int) -> Bubble:
        """The first mesh that agrees with the one before within `tolerance`, or else the last that is allowed."""
        last = None
        for shape in self._meshes(most_points):
            found = self._on_mesh(shape)
            last = found if last is None else found._replace(error=self._team.max(_change(last, found)))
            if last.error < tolerance:
                break
        assert last is not None
        return last

    def _meshes(self, most_points: int) -> Iterator[tuple[int, ...]]:
        """Multiples of the run's mesh, which have its symmetry. An axis with no hopping keeps its points."""
        lattice, own = self._velocities.lattice, np.array(self._result.lattice.mesh.shape)
        dispersive = lattice.vectors[lattice.matrices.any(axis=(1, 2))].any(axis=0)
        unit = own // np.gcd.reduce(own) if dispersive.all() else own
        factor, turns = (
            max(int(np.ceil(12 / unit.max())), own.max() // unit.max()),
            len(self._velocities.symmetry.rotations),
        )
        for count in range(100):
            shape = tuple(np.where(dispersive, factor * unit, own).tolist())
            if count > 1 and (prod(shape) > LARGEST_MESH or prod(shape) > most_points * turns):
                return
            yield shape
            factor = int(np.ceil(1.4 * factor))

    def _on_mesh(self, shape: tuple[int, ...]) -> Bubble:
        (mesh, k), velocities, (omega, broadening, *_) = (
            self._velocities.mesh(shape),
            self._velocities,
            self.frequencies,
        )
        k, weights = (x[self._team.rank :: self._team.size] for x in (k, mesh.weights))
        one = np.eye(velocities.lattice.n_orbitals)
        z = (omega + 1j * broadening)[:, None, None, None] * one
        kernel = np.zeros((len(shape), len(shape), len(omega), len(omega)))
        step = max(AT_ONCE // z.size, 256 // one.size + 1)
        for some in (slice(start, start + step) for start in range(0, len(k), step)):
            h, v = velocities.at(k[some])
            add_to_kernel(kernel, z - h - self._sigma(omega, k[some]), v, weights[some])
        kubo = Kubo(omega, self._team.sum(kernel), self._result.beta, self._result.model.spin.degeneracy)
        half = velocities.symmetrised(kubo.conductivity(self._nodes[len(self._nodes) // 2 :]))
        return Bubble(
            kubo, self._nodes, np.concatenate([half[:0:-1], half]), velocities.symmetrised(kubo.moments()), shape
        )


def whitening(tensor: Array) -> Array:
    """W[i, direction] with Wᵀ `tensor` W = 1, for the directions in which that tensor is not zero."""
    values, vectors = np.linalg.eigh(tensor)
    kept = values > 1e-10 * values.max()
    return vectors[:, kept] / np.sqrt(values[kept])


def _change(old: Bubble, new: Bubble) -> float:
    """The largest relative change of a moment, or of σ(Ω) in the integral of its modulus, in any direction."""
    weights, peak = areas(new.nodes), np.einsum("wii->w", new.on_nodes).argmax()
    on_all, on_dc = (
        whitening(np.tensordot(weights, new.on_nodes, 1)),
        whitening(new.moments[0] + FAINT * new.on_nodes[peak]),
    )
    if not on_all.size or not on_dc.size:
        return 0.0
    optical = weights @ np.linalg.norm(on_all.T @ (new.on_nodes - old.on_nodes) @ on_all, 2, axis=(1, 2))
    sizes = np.sqrt(np.linalg.norm(on_dc.T @ new.moments[2] @ on_dc, 2) + 1) ** np.arange(3)
    return max(optical, *np.linalg.norm(on_dc.T @ (new.moments - old.moments) @ on_dc, 2, axis=(1, 2)) / sizes)
