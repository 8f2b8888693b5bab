"""Local diagrams. Lines are [node, a, b]; two-particle objects are [node, pair, pair] over (ab),(cd)."""

from __future__ import annotations

from .basis import Basis
from .linalg import Array


def _over_pairs(basis: Basis, product_t: Array) -> Array:
    times, a, b, c, d = product_t.shape
    return basis.boson.from_time(product_t.reshape(times, a * b, c * d))


def bubble(basis: Basis, first: Array, second: Array) -> Array:
    """χ0_ab,cd(ν) = −T Σ_ω A_ac(ω) B_db(ω+ν). The lines need not be square."""
    first_t, second_t = basis.fermion.to_time(first), basis.fermion.to_time(second).swapaxes(1, 2)
    return _over_pairs(basis, first_t[::-1, :, None, :, None] * second_t[:, None, :, None, :])


def pair_bubble(basis: Basis, line: Array) -> Array:
    """χpp_ab,cd(ν) = T Σ_ω G_ac(ω) G_bd(ν−ω)."""
    line_t = basis.fermion.to_time(line)
    return _over_pairs(basis, line_t[:, :, None, :, None] * line_t[:, None, :, None, :])


def exchange(basis: Basis, v: Array, line: Array) -> Array:
    """Σ_ab(ω) = T Σ_ν V_ac,bd(ν) G_cd(ω+ν), which is V(−τ) G(τ). V must decay."""
    size = line.shape[-1]
    v_t = basis.boson.to_time(v)[::-1].reshape(-1, size, size, size, size)
    line_t = basis.fermion.to_time(line)
    return basis.fermion.from_time((v_t * line_t[:, None, :, None, :]).sum(axis=(2, 4)))


def over_channels(charge: Array, spin: Array) -> Array:
    """¼ V_c + ¾ V_s: what a line exchanges, from the one charge and the three spin components."""
    return 0.25 * charge + 0.75 * spin
