"""Im χ(q, ω), and what neutrons and NMR measure of it."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants
from scipy.special import exprel

from ...base.linalg import Array
from ...base.options import positive
from ...base.parallel import limited_threads
from ...contract import laws
from ...errors import ContinuationWarning, DataWarning, InputError
from ...model.geometry import balanced_positions
from ...results.result import Result
from ..paths import KPath, as_momenta
from .chi_density import SiteChi, site_chi
from .requests import as_frequencies, require_room

POOR_FIT = 0.05  # of χ(q, 0)
FormFactor = Callable[[Array], ArrayLike]


@dataclass(frozen=True, eq=False)
class DynamicResponse:
    """`values` is [ω, q], or [ω] for the mean over the zone. `static` is χ(q, 0) in the same normalisation.

    `misfit` is the largest miss of χ(q, iν) over χ(q, 0), for each q.
    """

    omega: Array
    q: Array | None
    values: Array
    static: Array
    misfit: Array


def dynamic_susceptibility(
    result: Result, omega: ArrayLike, *, q: KPath | ArrayLike | None = None, channel: str = "s"
) -> DynamicResponse:
    """Σ_ab Im χ_aa,bb(q, ω) of `result` at the real frequencies `omega`, normalised like `chi_s`.

    `q` is a `k_path` or momenta in radians; without it, χ is averaged over the zone. `channel` is "s" for the spin or
    "c" for the charge. Im χ has the sign of ω by construction. The `values` of the `DynamicResponse` are [ω, q] or
    [ω], in inverse units of energy. The orbitals' positions give no phase here; see `structure_factor`.

    With spinors it is the mean over the directions of the spin, as are `structure_factor` and `nmr`.

    Example: `dynamic_susceptibility(result, np.linspace(0, 2, 201), q=[[np.pi, np.pi]]).values[:, 0]`.
    """
    momenta = None if q is None else as_momenta(q, result.model.lattice.dimension)
    omega = _checked(result, omega, momenta)
    with limited_threads(1):
        chi = site_chi(result.lattice, channel)
        data = (chi.values.mean(axis=1, keepdims=True) if momenta is None else chi.at(momenta)).sum(axis=(2, 3))
        density, misfit = _density(chi, data, omega, momenta)
    values, own = np.pi * omega[:, None] * density, slice(None) if q is not None else 0
    return DynamicResponse(omega, momenta, values[:, own], data[0, own].real, misfit[own])


def structure_factor(
    result: Result, omega: ArrayLike, q: KPath | ArrayLike, *, form_factor: FormFactor | None = None
) -> DynamicResponse:
    """The neutron's S_zz(q, ω) = Im χ_zz(q, ω) / π (1 − e^{−ω/T}) of `result` for one cell, at the frequencies `omega`.

    `q` is a `k_path` or momenta in radians, in any zone: each site enters with the phase of its position. For a plane
    lattice, a third component is the phase between its layers. `form_factor`(q) may give the magnetic form factor
    F, as [q] or for each orbital [q, a]; S then has its square. The `values` of the `DynamicResponse` are [ω, q], in
    inverse units of energy. Their integral over ω is ⟨S_z(q) S_z(−q)⟩.

    Example: `structure_factor(result, omega, k_path(result, "G (1, 1) (2, 2)")).values`.
    """
    lattice = result.model.lattice
    momenta = as_momenta(q, 3 if not isinstance(q, KPath) and np.shape(q)[-1:] == (3,) else lattice.dimension)
    omega, in_zone = _checked(result, omega, momenta), momenta[:, : lattice.dimension]
    with limited_threads(1):
        chi = site_chi(result.lattice, "s")
        amplitudes = _phases(result, chi, momenta) * _on_sites(chi, _amplitudes(result, form_factor, momenta))
        data = _between(result, amplitudes, chi.at(in_zone))
        density, misfit = _density(chi, data, omega, momenta)
    values = density * (result.temperature / exprel(-result.beta * omega))[:, None]
    return DynamicResponse(omega, momenta, values, data[0].real, misfit)


def _phases(result: Result, chi: SiteChi, q: Array) -> Array:
    """e^{iq·r} as [q, site]."""
    lattice = result.model.lattice
    if len(chi.sites) == 1:
        return np.ones((len(q), 1))
    if (positions := lattice.positions) is None:
        message = "S(q, ω) needs the places of the atoms, and guesses them from the hoppings. Give positions=."
        warnings.warn(message, DataWarning, stacklevel=3)
        positions = balanced_positions(lattice.vectors, lattice.matrices)
    shared = min(positions.shape[1], q.shape[1])
    if q[:, shared:].any():
        raise InputError("The heights of the orbitals are unknown, so q can have no third component. Give positions=.")
    return np.exp(1j * q[:, :shared] @ _on_sites(chi, positions[:, :shared].T))


class Nmr(NamedTuple):
    """The Knight shift K, and the `relaxation` 1/T₁T."""

    knight_shift: float
    relaxation: float


def nmr(result: Result, form_factor: FormFactor | float = 1.0, *, gamma: float | None = None, g: float = 2.0) -> Nmr:
    """The Knight shift and 1/T₁T of `result`, for an isotropic hyperfine coupling.

    `form_factor` is that coupling A: a number, or a function of q[point, i] in radians that gives [q], or [q, a] to
    tell the sites apart. A function holds the phases of the cells, and a number couples to the whole cell.
    The `Nmr` has K = A(0) χ_zz(0, 0), and 1/T₁T = (1/N) Σ_q |A(q)|² Im χ_zz(q, ω)/ω at ω → 0.
    With the nucleus's `gamma` = γ/2π in MHz/T, A is in tesla for each Bohr magneton and the energies must be in eV.
    K is then a pure number and 1/T₁T is in 1/(s K), for electrons with this `g` factor.

    Example, for the planar oxygen of a cuprate: `nmr(result, lambda q: 2 * np.cos(q[:, 0] / 2))`.
    """
    mesh, size = result.lattice.mesh, result.lattice.mesh.size
    if gamma is not None and result.model.lattice.energy_unit.lower() != "ev":
        raise InputError("gamma asks for physical units, and so needs a lattice whose energy_unit is 'eV'.")
    q = 2 * np.pi * mesh.k.coordinates.T / mesh.shape
    amplitudes = _amplitudes(result, form_factor if callable(form_factor) else lambda _: form_factor, q)
    with limited_threads(1):
        chi = site_chi(result.lattice, "s")
        amplitudes = _on_sites(chi, amplitudes)
        data = _between(result, amplitudes, chi.values)
        shift = _spin_z(result) * (amplitudes[0] @ chi.values[0, 0].sum(axis=1)).real
        # The total spin is conserved, so q = 0 has no slope: all its weight is at ω = 0.
        rate = np.pi * _density(chi, data[:, 1:], np.zeros(1), q[1:])[0].sum() / size if size > 1 else 0.0
    if gamma is not None:
        hbar, boltzmann, magneton = (x / constants.e for x in (constants.hbar, constants.k, _MAGNETON))
        shift *= positive("g", g) ** 2 * magneton
        rate *= 2 * hbar * boltzmann * (g * 2e6 * np.pi * positive("gamma", gamma)) ** 2
    return Nmr(float(shift), float(rate))


_MAGNETON = constants.physical_constants["Bohr magneton"][0]


def _spin_z(result: Result) -> float:
    """Tr S_z², which takes χ_s to χ_zz."""
    spin_z = result.model.spin.operators[2]
    return float(np.trace(spin_z @ spin_z).real)


def _checked(result: Result, omega: ArrayLike, momenta: Array | None) -> Array:
    frequencies = as_frequencies(omega, result.lattice.basis.cutoff)
    require_room("χ(q, ω)", max(len(frequencies), 1000), 1 if momenta is None else len(momenta))
    return frequencies


def _amplitudes(result: Result, form_factor: FormFactor | None, q: Array) -> Array:
    """[q, a]."""
    indices = result.model.spin.indices
    shape = len(q), result.model.n_orbitals // indices
    given = np.asarray(1.0 if form_factor is None else form_factor(q))
    if given.shape not in ((), shape[:1], shape) or given.dtype.kind not in "iufc" or not np.isfinite(given).all():
        raise InputError(
            f"form_factor must give finite numbers in the shape {shape[:1]} or {shape}; got {given.shape}."
        )
    return np.broadcast_to(given.reshape(given.shape + (1,) * (2 - given.ndim)), shape).repeat(indices, axis=1)


def _on_sites(chi: SiteChi, amplitudes: Array) -> Array:
    return amplitudes @ (chi.sites / chi.sites.sum(axis=1, keepdims=True)).T


def _between(result: Result, on_sites: Array, values: Array) -> Array:
    """χ_zz between Σ_I A_I S_I and its conjugate, as [m, q]."""
    return _spin_z(result) * np.einsum("qi,mqij,qj->mq", on_sites, values, on_sites.conj())


def _density(chi: SiteChi, data: Array, omega: Array, q: Array | None) -> tuple[Array, Array]:
    """B[ω, q], and the misfit, with a warning where that is large."""
    on_nodes, misfit = chi.density(data)
    near_centre = q is not None and len(omega) > 1 and (np.cos(q[:, : len(chi.lattice.n_k)]) > 0.8).all(axis=1).any()
    shown = slice(None if near_centre else 1)  # a spin that is not conserved spoils small q alone
    laws.announce(chi.lattice.broken_laws(chi.channel, chi.m[shown], chi.values[shown].sum(axis=(2, 3))), stacklevel=3)
    if misfit.max() > POOR_FIT:
        where = "" if q is None else f" at q = ({', '.join(f'{x / np.pi:.3g}' for x in q[misfit.argmax()])}) π"
        message = (
            f"No positive spectrum fits χ(q, iν): the best one misses by {misfit.max():.0%} of χ(q, 0){where}, and by "
            f"over {POOR_FIT:.0%} at {np.sum(misfit > POOR_FIT)} of {len(misfit)} q. Do not trust it there."
        )
        warnings.warn(message, ContinuationWarning, stacklevel=3)
    rows = np.column_stack([np.interp(omega, chi.nodes, unit, 0, 0) for unit in np.eye(len(chi.nodes))])
    return rows @ on_nodes, misfit
