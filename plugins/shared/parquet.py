"""The simplified parquet equations (paper, appendix A), and the self-energy that their vertex gives."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from triqs_edf.toolkit import (
    SU2,
    Array,
    Basis,
    Spin,
    bubble,
    exchange,
    inv,
    largest_eigenvalue,
    one_plus,
    pair_bubble,
)

# z_r = 1 + Σ_r′ WEIGHTS[r, r′] Tr[χ Φ_r′ χ] / Tr[χ Λ_r χ], for r and r′ in CHANNELS.
# Φ_o is odd in its pair, so it drops out of these traces; its own z would be 0/0 and stays 1.
CHANNELS = "cse"
WEIGHTS = np.array([[SU2.crossing[r].get(other, 0.0) for other in CHANNELS] for r in CHANNELS])
LARGEST_SHIFT = 0.95  # of z_c and z_s by Φ_e; at 1 they would vanish

NO_ROOT = (
    "the paper's simplified parquet equations have no solution with positive z here. With several orbitals, their "
    "orbital channel gives out when (2U′ − U − J) χ0 grows too large: use the option equations='matrix'"
)


@dataclass(frozen=True)
class Parquet:
    """The solution: Φ_r as [bosonic node, pair, pair], and z_r."""

    phi: dict[str, Array]
    z: dict[str, float]
    fault: str = ""  # why there is no solution
    rungs: dict[str, Array] = field(default_factory=dict)  # the L_r of the matrix form
    state: dict[str, Any] = field(default_factory=dict)  # a start for the next solution

    @property
    def converged(self) -> bool:
        return not self.fault


def reducible(scaled: Array, chi: Array) -> tuple[Array, Array]:
    """Φ = −zΛ χ (1 + zΛ χ)⁻¹ zΛ for `scaled` = zΛ, and the resolvent (1 + zΛ χ)⁻¹."""
    product = scaled @ chi
    resolvent = inv(one_plus(product.copy()))
    return -product @ resolvent @ scaled, resolvent


def solve_parquet(basis: Basis, bare: dict[str, Array], g: Array, start: dict[str, float] | None = None) -> Parquet:
    """Find z_c, z_s and z_e by Newton's method, keeping every ladder below its instability."""
    half = basis.boson.positive
    chi_ph, chi_pp = bubble(basis, g, g), pair_bubble(basis, g)
    chi = np.array([chi_ph[half], chi_ph[half], chi_pp[half]])  # [channel, ν ≥ 0, pair, pair]
    vertex = np.array([bare[r] for r in CHANNELS])[:, None]
    tr = _Trace(basis, chi)

    norm = tr(vertex)
    # In an empty or full band, or at U = 0, the traces sink into the basis's error. Then z tends to 1, not 0/0.
    noise = 100 * max(basis.accuracy, 1e-10) * np.abs(vertex).max() * np.abs(chi).max() ** 2 / basis.beta
    coupling = WEIGHTS * (norm / (norm**2 + noise**2 + 1e-300))[:, None]
    ceiling = 1 / np.maximum(largest_eigenvalue(-vertex[:, 0] @ chi[:, 0]), 1e-300)
    z = np.array([(start or {"s": 0.5}).get(r, 1.0) for r in CHANNELS])
    z = np.where(z < 0.999 * ceiling, z, 0.9 * ceiling)

    def equations(z: Array) -> tuple[Array, Array, Array, Array]:
        """Φ, the resolvent, the derivative of z by the traces, and the error."""
        phi, resolvent = reducible(z[:, None, None, None] * vertex, chi)
        traces = tr(phi)
        # In a band insulator the norms vanish, but pair hopping keeps the trace of Φ_e. Its weight then fades.
        excess = abs(coupling[1, 2] * traces[2]) / LARGEST_SHIFT
        if excess <= 1 or g.shape[-1] == 1:
            return phi, resolvent, coupling, 1 + coupling @ traces - z
        faded = coupling * [1, 1, excess**-2]
        return phi, resolvent, faded * [1, 1, -1], 1 + faded @ traces - z

    phi, resolvent, slope, error = equations(z)
    for _ in range(40):
        derivative = resolvent @ resolvent @ vertex - vertex  # dΦ/dz
        step = np.linalg.solve(np.eye(3) - slope * tr(derivative), error)
        converged = bool((np.abs(step) < 1e-5 * np.minimum(1, ceiling - z)).all())
        if converged:  # the last step is small enough to be taken to first order
            z, phi = z + step, phi + step[:, None, None, None] * derivative
            break
        room = np.minimum(0.7 * np.where(step > 0, ceiling - z, z), 0.5) + 1e-300
        step /= max(1.0, (np.abs(step) / room).max())
        trials = ((z + step / 2**halving, equations(z + step / 2**halving)) for halving in range(6))
        better = next((trial for trial in trials if np.linalg.norm(trial[1][3]) < np.linalg.norm(error)), None)
        if better is None:
            break
        z, (phi, resolvent, slope, error) = better
    if not converged:  # a tame Φ lets a DMFT loop go on, to a G for which there may be a root
        z = np.minimum(z, 0.9 * ceiling)
        phi = equations(z)[0]
    factors = dict(zip(CHANNELS, z.tolist(), strict=True))
    whole = {r: basis.boson.complete(values) for r, values in zip(CHANNELS, phi, strict=True)}
    return Parquet(whole, factors, "" if converged else NO_ROOT, state={"z": factors})


def with_odd_channel(basis: Basis, bare: dict[str, Array], g: Array, parquet: Parquet) -> Parquet:
    """Add Φ_o, which only the three-frequency vertex needs. The matrix form has it already."""
    if "o" in parquet.phi:
        return parquet
    phi_o = reducible(bare["o"], pair_bubble(basis, g))[0]
    return replace(parquet, phi={**parquet.phi, "o": phi_o}, z={**parquet.z, "o": 1.0})


class _Trace:
    """Tr[χ X χ] = T Σ_ν Σ_a (χ X χ)_aa,aa for each channel, from ν ≥ 0."""

    def __init__(self, basis: Basis, chi: Array) -> None:
        diagonal = slice(None, None, round(chi.shape[-1] ** 0.5) + 1)
        weights = basis.boson.half_weights
        self._kernel = weights[:, None, None] * (chi[..., diagonal] @ chi[..., diagonal, :]).swapaxes(-1, -2)

    def __call__(self, x: Array) -> Array:
        return (self._kernel * x).sum(axis=(1, 2, 3)).real


def correlation_self_energy(
    basis: Basis, bare: dict[str, Array], phi: dict[str, Array], entering: Array, leaving: Array, spin: Spin = SU2
) -> Array:
    """Σ^CR = Σ_ν V(ν) G(ω+ν), with V = ¼ (Λ_c + 2Φ_c) χ0 Λ_c + ¾ (Λ_s + 2Φ_s) χ0 Λ_s.

    The factor 2 is the crossed particle-hole channel; the particle-particle channel is left out.
    Two of the three inner lines enter the full vertex, and one leaves it.
    """
    chi0 = bubble(basis, entering, leaving)
    v = spin.exchanged((bare[r] + 2 * phi[r]) @ chi0 @ bare[r] for r in spin.channels)
    return exchange(basis, v, entering)
