"""The lattice part of a result. Every rank holds all of it, and only a method that takes a team communicates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.basis import Basis, as_indices
from ..base.free_memory import require_memory
from ..base.linalg import Array, dagger
from ..base.parallel import Team
from ..errors import InputError
from ..grids.fourier import chunks
from ..grids.grid import Grid
from ..grids.mesh import Mesh
from ..grids.peak import correlation_lengths, peak
from ..model.bands import Bands
from ..model.impurities import turned
from ..model.lattices import Lattice
from ..model.model import Model
from ..model.symmetry import Symmetry
from . import laws
from .dual import DualLines, Rungs, dual_lines
from .impurity import ImpuritySolution
from .impurity_blocks import solution_of
from .ladders.base import Ladder
from .nonlocal_problem import LatticeSolution
from .padding import padded_state
from .sizes import COMPLEX
from .vertices import Vertex


@dataclass(frozen=True, eq=False)
class LatticeResult:
    """Functions of frequency and of k_i = 2π j / n_k[i], for one spin. Without an extension, those of DMFT.

    They are over all orbitals of the cell, in the lattice's own frame, so that G = (iω + μ − H(k) − Σ)⁻¹.
    With spinors, the indices of G and Σ are 2a + σ.
    """

    model: Model
    mesh: Mesh
    impurity: ImpuritySolution
    mu: float
    built_vertex: Vertex | None = None  # as it is archived: for several impurities, each one's own
    solution: LatticeSolution | None = None  # with all the irreducible k
    extension: Any = None  # the plugin; a loaded result has a function that makes it
    over_cell: bool = True  # False for `correlated`

    @property
    def basis(self) -> Basis:
        """The frequency basis, on whose nodes the functions are kept."""
        return self.impurity.basis

    @property
    def n_k(self) -> tuple[int, ...]:
        """The number of k-points along each axis."""
        return self.mesh.public_shape

    @property
    def hoppings(self) -> Lattice:
        """The model's `Lattice`, which holds H(R)."""
        return self.model.lattice

    @property
    def vertex(self) -> Vertex | None:
        """The vertex of all impurities, as the extension got it."""
        return None if self.built_vertex is None else self.built_vertex.merged

    @cached_property
    def impurities(self) -> tuple[ImpuritySolution, ...]:
        """The solution of each impurity."""
        return tuple(solution_of(self.model, self.impurity, i) for i in range(len(self.model.impurities)))

    @property
    def _lifts(self) -> bool:
        """Whether the orbitals of these functions differ from the impurities'."""
        return self.over_cell and not self.model.is_plain

    @property
    def correlated(self) -> LatticeResult:
        """The same functions over the impurities' orbitals, each in its local frame. Σ keeps its double counting."""
        return self._correlated if self._lifts else self

    @cached_property
    def _correlated(self) -> LatticeResult:
        return replace(self, over_cell=False)

    def lifted(self, sigma: Array) -> Array:
        """A self-energy `sigma`[..., a, b] of the impurities, as these functions hold it."""
        return turned(sigma - self.impurity.double_counting, dagger(self.grid.projection)) if self._lifts else sigma

    def grid_for(self, team: Team, mesh: Mesh | None = None) -> Grid:
        """The grid of this result spread over a `team`, by default with its own `mesh`."""
        return Grid(self.model, mesh or self.mesh, self.basis, team).less(self.impurity.problem.double_counting)

    @cached_property
    def grid(self) -> Grid:
        """The grid on this rank alone."""
        return self.grid_for(Team.alone())

    @cached_property
    def _whole_grid(self) -> Grid:
        """The symmetry acts on the correlated orbitals only, so the others need every point of the mesh."""
        return self.grid_for(Team.alone(), Mesh(self.n_k, Symmetry.none(len(self.mesh.shape), self.model.n_correlated)))

    @property
    def has_nonlocal_sigma(self) -> bool:
        """Whether Σ depends on k. It does not in DMFT, with or without its Bethe-Salpeter equation."""
        return self.solution is not None and np.abs(self.solution.sigma_nonlocal).max() > 1e-12 * self.basis.cutoff

    @cached_property
    def _nonlocal(self) -> Array:
        if self.solution is None:
            return np.zeros((len(self.basis.n), 1, *self.impurity.sigma_constant.shape))
        return self.basis.fermion.complete(self.solution.sigma_nonlocal)

    def _sigma(self, n: Array) -> Array:
        sigma = self.impurity.sigma(n)[:, None] + self.basis.fermion.evaluate(self._nonlocal, n)
        return np.broadcast_to(sigma, (len(n), *self.grid.h_k.shape))

    def _green(self, n: Array) -> Array:
        return self.grid.resolvent(self.basis.fermion.frequency(n) + self.mu, self._sigma(n))

    def _orbital_green(self, n: int) -> Array:
        """[k, a, b] over the cell, on the whole mesh."""
        grid, sigma = self._whole_grid, self.correlated.sigma([n])
        green = grid.band_green(self.basis.fermion.frequency([n]) + self.mu, sigma.reshape(1, -1, *sigma.shape[-2:]))[0]
        return grid.q_k @ green @ dagger(grid.q_k) if isinstance(self.hoppings, Bands) else green

    def _fitting(self, name: str, indices: ArrayLike, legs: int) -> Array:
        """The Matsubara `indices`, if a function on the mesh with so many orbital indices fits in memory for them."""
        indices, size = as_indices(indices), self.model.n_orbitals if self.over_cell else self.model.n_correlated
        needed = 2.0 * COMPLEX * len(indices) * self.mesh.size * size**legs
        require_memory(needed, f"{name} on the mesh at {len(indices)} frequencies", "Ask for fewer at a time.")
        return indices

    def sigma(self, n: ArrayLike) -> Array:
        """Σ(iω_n, k) at the indices `n`, as [n, k1, k2, (k3,) a, b] in the energy unit, Hartree-Fock included."""
        return self.lifted(self.mesh.unfolded(self._sigma(self._fitting("Σ", n, 2))))

    def green(self, n: ArrayLike) -> Array:
        """G(iω_n, k) at the Matsubara indices `n`, as [n, k1, k2, (k3,) a, b] in 1/energy."""
        indices, size = self._fitting("G", n, 2), self.model.n_orbitals
        if not self._lifts:
            return self.mesh.unfolded(self._green(indices))
        return np.array([self._orbital_green(i) for i in indices]).reshape(len(indices), *self.n_k, size, size)

    def local_green(self, n: ArrayLike) -> Array:
        """The zone average of G(iω_n, k) at the Matsubara indices `n`, as [n, a, b] in 1/energy."""
        size = self.model.n_orbitals
        if not self._lifts:
            return self.grid.average(self._green(as_indices(n)))
        if self.model.n_correlated == size and not isinstance(self.hoppings, Bands):
            return turned(self.correlated.local_green(n), dagger(self.model.projection))
        local = np.array([np.tensordot(self._whole_grid.weights, self._orbital_green(i), 1) for i in as_indices(n)])
        local = local.reshape(-1, size, size)
        return self.hoppings.symmetrised(local) if isinstance(self.hoppings, Bands) else local

    def on_nodes(self) -> tuple[Array, Array]:
        """G and Σ − Σ_imp as [node, k, a, b], on all of `basis.n` and the whole flattened mesh."""
        green = self._green(self.basis.n)
        whole = (self.mesh.unfolded(x) for x in (green, np.broadcast_to(self._nonlocal, green.shape)))
        green, sigma = (x.reshape(len(x), self.mesh.size, *x.shape[-2:]) for x in whole)
        return green, sigma

    def on_points(self, grid: Grid) -> tuple[Array, Array]:
        """The same on the irreducible k that this rank holds in `grid`."""
        assert self.solution is not None
        impurity, sigma_nonlocal = self.impurity, self.solution.sigma_nonlocal[:, grid.spread.points]
        green = grid.green(self.mu, grid.on_k(impurity.sigma_constant + impurity.sigma_dynamic) + sigma_nonlocal)
        return self.basis.fermion.complete(green), self.basis.fermion.complete(sigma_nonlocal)

    @cached_property
    def local_green_on_nodes(self) -> Array:
        """The local G on all of `basis.n`."""
        fermion = self.basis.fermion
        return fermion.complete(self.local_green(fermion.index[fermion.positive]))

    @cached_property
    def density_matrix(self) -> Array:
        """ρ_ab = ⟨c†_b c_a⟩ in one cell, for one spin."""
        rho = self.basis.fermion.total(self.local_green_on_nodes)
        return (rho + dagger(rho)) / 2

    @cached_property
    def density(self) -> float:
        """Electrons in all the bands of a cell, both spins. A one-shot extension moves it away from the impurity's."""
        return self._over_bands(lambda green: green)

    def band_energy(self) -> float:
        """(T/N) Σ e^{iω0⁺} Tr H(k) G(k) over the bands, for both spins."""
        return self._over_bands(lambda green: self.grid.h_bands @ green)

    def _over_bands(self, weighted: Callable[[Array], Array]) -> float:
        """A few frequencies at a time: all at once would not fit for a large mesh."""
        fermion, grid = self.basis.fermion, self.grid
        pieces = (fermion.index[fermion.positive][rows] for rows in chunks(len(fermion) // 2, grid.h_bands.size))
        greens = (grid.band_green(fermion.frequency(n) + self.mu, self._sigma(n)) for n in pieces)
        return grid.electrons(grid.band_trace(weighted(green)) for green in greens)

    def sigma_green(self) -> Array:
        """(T/N) Σ e^{iω0⁺} Σ(k) G(k), as a matrix over the orbitals of the impurities."""
        sums = [self.grid.average(self._sigma(n) @ self._green(n))[0] for n in self.basis.n[:, None]]
        return self.basis.fermion.total(np.array(sums))

    def chi_s(self, m: ArrayLike) -> Array:
        """χ_s(iν_m, q) at `m`, as [m, q1, q2, (q3,) a, b, c, d] in 1/energy, normalised like the one-spin bubble.

        With spinors it is over the orbitals too, and is the mean over the three directions of the spin.
        """
        return self._checked("s", m)

    def chi_spin(self, m: ArrayLike) -> Array:
        """∫ dτ e^{iντ} ⟨δS_i(q, τ) δS_j(−q)⟩ of the cell's spin at `m`, as [m, q1, q2, (q3,) i, j] in 1/energy.

        S = σ / 2, and i and j are x, y and z. Without spinors it is half of Σ_ab χ_s[a, a, b, b], times δ_ij.
        """
        chi = self.unchecked_chi_spin(m)
        laws.announce(self.broken_laws("s", as_indices(m), 2 / 3 * np.einsum("...ii", chi)))
        return chi

    def unchecked_chi_spin(self, m: ArrayLike) -> Array:
        """`chi_spin` at the indices `m`, with no warning of a broken law."""
        return self.model.spin.spin_tensor(self._of_ladder(self.model.spin.holding("s"), m))

    def chi_c(self, m: ArrayLike) -> Array:
        """χ_c(iν_m, q) at `m`, as [m, q1, q2, (q3,) a, b, c, d] in 1/energy, normalised like the one-spin bubble."""
        return self._checked("c", m)

    def _checked(self, channel: str, m: ArrayLike) -> Array:
        """χ, with a warning for each exact law that it breaks."""
        chi, m = self.unchecked_chi(channel, m), as_indices(m)
        laws.announce(self.broken_laws(channel, m, np.einsum("m...aabb->m...", chi)), stacklevel=3)
        return chi

    def broken_laws(self, channel: str, m: Array, totals: Array) -> list[str]:
        """The laws that χ breaks in a `channel`, at rest and at the indices `m`, where `totals` is its Σ_ab χ_aa,bb."""
        found = self._broken_at_rest(channel)
        size = self.model.n_orbitals if self.over_cell else self.model.n_correlated
        conserved = channel in self.model.spin.channels or channel == "c"
        if m.any() and self._is_stable and conserved and size >= self.model.n_bands:  # other bands would hold spin too
            at_rest = np.einsum("m...aabb->m...", self.unchecked_chi(channel, [0]))
            return [*found, *laws.of_dynamic_chi(channel, m, totals, at_rest)]
        return found

    @property
    def _is_stable(self) -> bool:
        """Whether the run has a converged ladder on the near side of its instability. If not, it has said so."""
        found = self.solution
        return found is not None and found.converged and max(found.alpha_s or 0, found.info.get("alpha_c", 0)) < 1

    def _broken_at_rest(self, channel: str) -> list[str]:
        if channel not in self._broken and self._is_stable:
            static, rows = self.unchecked_chi(channel, [0])[0], self.model.projection if self._lifts else None
            self._broken[channel] = list(laws.of_static_chi(channel, static, self.mesh, self.impurity, rows))
        return self._broken.get(channel, [])

    @cached_property
    def _broken(self) -> dict[str, list[str]]:
        """The laws that the static χ breaks, by channel, once they have been checked."""
        return {}

    def unchecked_chi(self, channel: str, m: ArrayLike) -> Array:
        """`chi_s` or `chi_c` at the indices `m`, for the `channel` "s" or "c", with no warning of a broken law."""
        spin = self.model.spin
        return spin.part_of(channel, self._of_ladder(spin.holding(channel), m))

    def _of_ladder(self, channel: str, m: ArrayLike) -> Array:
        """χ in one of the model's channels."""
        m = self._fitting(f"χ_{channel}", m, 4)
        if self._lifts:
            chi, rows = self._spanning._of_ladder(channel, m), self._spanning.model.projection
            return chi if np.array_equal(rows, np.eye(len(rows))) else turned(chi, dagger(rows), "+--+")
        if m.tolist() == [0]:
            self.prepare_static_chi(Team.alone())
            if channel in self._static_chi:
                return self.on_whole_mesh(self._static_chi[channel])
        return self._extension().susceptibility(self, channel, m)

    def on_whole_mesh(self, chi: Array) -> Array:
        """`chi` [m, irreducible q, pair, pair] as [m, q1, q2, (q3,) a, b, c, d]."""
        whole = np.empty((len(chi), *self.n_k, *self.model.interaction.tensor.shape), chi.dtype)
        for row, values in zip(whole, chi, strict=True):  # at once it would take several copies
            row[...] = self.mesh.unfolded(values[None], order=2).reshape(row.shape)
        return whole

    def chi_between(self, channel: str, m: Array, weights: Array) -> Array:
        """The ladder's χ in a `channel` between the densities Σ_a `weights`[i, a] n_a, as [m, flat q, i, j].

        The indices `m` are those of `chi_s`. The whole tensor is kept on the irreducible q only.
        """
        own = self._spanning if self._lifts else self
        rows = own.model.projection if self._lifts else np.eye(weights.shape[1])
        spin = self.model.spin
        on_spin = np.kron(np.eye(weights.shape[1] // spin.indices), spin.components(channel))
        probes = np.einsum("ia,tba,ca,db->ticd", weights, on_spin, rows.conj(), rows, optimize=True)
        probes, channel = probes.reshape(len(on_spin), len(weights), -1), spin.holding(channel)
        chi = own.ladder().susceptibilities(own.grid, [channel], m)[channel]
        each = (own.mesh.unfolded(values[None], order=2).reshape(-1, *values.shape[1:]) for values in chi)
        return np.array([sum(one @ whole @ dagger(one) for one in probes) for whole in each])

    @cached_property
    def _spanning(self) -> LatticeResult:
        """The result whose correlated orbitals span the cell, and which therefore has all of χ."""
        self._extension()  # refuses a run without one
        if self.model.n_correlated == self.model.n_orbitals or self.built_vertex is None or self.solution is None:
            return self.correlated
        state = padded_state(self.model, self.mesh, self.impurity, self.built_vertex, self.solution)
        return replace(self.correlated, **state)

    @cached_property
    def _static_chi(self) -> dict[str, Array]:
        """χ at ν = 0 on the irreducible q by channel, once it has been computed."""
        return {}

    def prepare_static_chi(self, team: Team) -> None:
        """Compute and keep χ(q, 0), which every archive holds. The whole `team` calls this, and shares the work."""
        if self._lifts:
            self._spanning.prepare_static_chi(team)
        elif not self._static_chi:
            extension, grid = self._extension(), self.grid_for(team)
            shares = extension.static_susceptibilities(self, grid)
            self._static_chi.update({channel: grid.gathered(share) for channel, share in shares.items()})

    def _extension(self) -> Any:
        if self.extension is None or self.solution is None:
            raise InputError("The lattice susceptibility needs a run that reached its extension, such as 'edf'.")
        return self.extension() if isinstance(self.extension, partial) else self.extension

    def ladder(self) -> Ladder:
        """The ladder that the run ended with, over the impurities' orbitals, as its extension declares it."""
        return self._extension().ladder(self.correlated)

    def dual_lines(self) -> DualLines:
        """G̃ and the joining lines M and M′, as [ω > 0, irreducible k, a, b]."""
        fermion = self.basis.fermion
        green = self._green(fermion.index[fermion.positive])
        return dual_lines(green, self._nonlocal[fermion.positive], self.grid.on_k(self.impurity.g))

    def rungs(self) -> Rungs:
        """The ladder's vertex on this mesh. `rungs.bubble(dual_lines().dual)` is the bubble that the run ended with."""
        return Rungs(self.grid, self._extension().rung(self.correlated))

    @cached_property
    def static_spin(self) -> Array:
        """The largest eigenvalue of Σ χ_s(q, 0)_aa,bb over the orbitals, which finds staggered layers too."""
        chi = np.einsum("...aabb->...ab", self.correlated.unchecked_chi("s", [0])[0])
        return np.linalg.eigvalsh((chi + dagger(chi)) / 2)[..., -1]

    @property
    def _ordering_q(self) -> Array | None:
        """Where an extension found the spin ladder beyond its instability. χ_s is negative there, and has no peak."""
        return None if self.solution is None else self.solution.info.get("ordering_q")

    @property
    def leading_chi(self) -> float:
        """The static spin susceptibility at `leading_q`; for several orbitals, of the pattern where it is largest."""
        laws.announce(self.correlated._broken_at_rest("s"))
        return float(self.static_spin.max()) if self._ordering_q is None else np.inf

    @property
    def leading_q(self) -> Array:
        """Where the static spin susceptibility peaks, in radians along each axis."""
        if self._ordering_q is not None:
            return np.array(self._ordering_q)
        return 2 * np.pi * np.array(peak(self.static_spin)) / self.n_k

    @property
    def correlation_length(self) -> float:
        """ξ of the static spin susceptibility in cells, along the axis where it is longest."""
        if self._ordering_q is not None:
            return np.inf
        return float(correlation_lengths(1 / np.maximum(self.static_spin, 1e-300)).max())
