"""The one-band vertex from Σ, χ_c and χ_s. doc/hedin.md derives it and numbers the equations.

At fixed ν every function here obeys f(−ω−ν) = f(ω)*, so all sums over ω are real.
Arrays are [ν, ω], and `y @ x` in the comments stands for Σ_ω y(ω, ν) x(ω, ν).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.fft import fft, ifft, next_fast_len

from triqs_edf.toolkit import Array, Basis, bubble, exchange, pair_bubble

REACH = 6  # sums over ω run this many times `Impurity.scale` beyond both 0 and −ν
EMPTY = 1e-9  # a filling below this counts as this, since formulas divide by it


@dataclass(frozen=True)
class Impurity:
    """All that the vertex is made of. Functions are [node], without orbital indices."""

    basis: Basis
    u: float
    filling: float  # of one spin
    scale: float  # the energy beyond which every function has reached its tail
    g: Array
    sigma: Array  # Σ − Σ^HF
    weiss: Array  # IPT's G0, with the filling of g
    chi: dict[str, Array]

    @property
    def norm(self) -> float:
        """The form factor is u = s / norm, which has no unit."""
        return float(np.abs(self.sigma).max()) or 1.0

    def bare(self, channel: str) -> float:
        """Λ_r."""
        return self.u if channel == "c" else -self.u


class Window:
    """The vertex at the bosonic indices `m`, on consecutive fermionic indices `n` around ω = −ν/2."""

    def __init__(self, impurity: Impurity, m: Array, margin: int = 0) -> None:
        self.impurity, self.m, basis = impurity, m, impurity.basis
        half = int(REACH * impurity.scale * basis.beta / (2 * np.pi)) + np.abs(m).max() // 2 + 16 + margin
        self.n = np.arange(-half, half + 1) - (m[:, None] + 1) // 2
        self._inside = self.n <= -1 - m[:, None] - self.n[:, :1]  # an even m leaves one point over

        g, weiss = impurity.g[:, None, None], impurity.weiss[:, None, None]
        self._ph, self._pp = (impurity.u**2 * x for x in (bubble(basis, weiss, weiss), pair_bubble(basis, weiss)))
        self.chi0 = basis.boson.evaluate(bubble(basis, g, g)[:, 0], m).real
        self.chi0_ipt = basis.boson.evaluate(bubble(basis, weiss, weiss)[:, 0], m).real
        self._size = next_fast_len(4 * half + 1)
        distance = (np.arange(self._size) + self._size // 2) % self._size - self._size // 2
        self._kernels = fft(self._crossed_bubbles(distance))

        lines = [impurity.g, impurity.sigma, impurity.weiss, exchange(basis, self._ph, weiss)[:, 0, 0]]
        first, second = self._at_both_frequencies(np.column_stack(lines))
        gg, self.ss, weiss_pair, self.ss_ipt = first * second * self._inside
        self.g_sum, self.s_sum, _, self.s_sum_ipt = (first + second) * self._inside
        self.x = -gg / basis.beta
        self.ipt = {r: -values for r, values in self.crossed(-weiss_pair / basis.beta).items()}  # h_r, eq. 5
        self.dual_of_x = self.x.conj() / total(np.abs(self.x) ** 2)  # v, with v @ x = 1

    def _at_both_frequencies(self, lines: Array) -> tuple[Array, Array]:
        """Each of `lines` [node, line] at ω and at ω + ν, as [line, ν, ω]."""
        shifted = self.n + self.m[:, None]
        lowest, highest = min(self.n.min(), shifted.min()), max(self.n.max(), shifted.max())
        table = self.impurity.basis.fermion.evaluate(lines, np.arange(lowest, highest + 1)).T
        return table[:, self.n - lowest], table[:, shifted - lowest]

    def _crossed_bubbles(self, m: Array) -> Array:
        """U² χ0[G0] and U² χpp[G0], as [2, *m.shape]."""
        table = self.impurity.basis.boson.evaluate(np.hstack([self._ph, self._pp]), np.arange(np.abs(m).max() + 1))
        values = table[:, :, 0].T[:, np.abs(m)]
        return np.where(m < 0, values.conj(), values)

    def crossed(self, y: Array) -> dict[str, Array]:
        """K_r @ y for the second-order vertex of eq. 4, in both channels, by FFT."""
        ph, pp = (
            ifft(kernel * fft(values, self._size))[..., : y.shape[-1]] * self._inside
            for kernel, values in zip(self._kernels, (y, y.conj()), strict=True)
        )
        return {"c": 2 * ph - pp, "s": pp}

    def crossed_matrix(self, channel: str, n: Array, n_prime: Array) -> Array:
        """K_r as [n, n′] at the first ν."""
        ph = self._crossed_bubbles(n_prime - n[:, None])[0]
        pp = self._crossed_bubbles(n_prime + n[:, None] + self.m[0] + 1)[1]
        return 2 * ph - pp if channel == "c" else pp

    def total_with_tail(self, values: Array) -> Array:
        """Σ_ω of a summand that falls as 1/ω², at ν = 0."""
        return total(values) + 2 * values[:, :1].real * (self.n[:, :1] + 0.5) ** 2 / -self.n[:, :1]


def total(values: Array) -> Array:
    """Σ_ω, as [ν, 1]."""
    return values.real.sum(axis=-1, keepdims=True)


def _ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, and 0 where both vanish, as at U = 0."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=np.abs(bottom) > 1e-280)


class Channel:
    """F_r = Λ (c + ℓ + ℓ′) + κ ℓ ℓ′ + K + ρ v′ + v ρ′ − (ρ @ x) v v′, eq. 8. A prime stands for ω′."""

    def __init__(self, window: Window, channel: str) -> None:
        impurity = window.impurity
        self.window, self.channel, self.bare = window, channel, impurity.bare(channel)
        self.chi = impurity.basis.boson.evaluate(impurity.chi[channel][:, None], window.m).real
        self.c = 1 - self.bare * self.chi
        self.kappa = self.bare / (1 + impurity.u * self.chi)
        self.ell_x = self.chi - self.c * window.chi0  # ℓ @ x, by the sum rule for χ
        self.ell = self._with_sum_rules(self._atom_and_second_order())
        own = 1 + self.bare * window.chi0 + self.kappa * self.ell_x
        self.rho = -own * self.ell - window.crossed(window.x)[channel]

    def _atom_and_second_order(self) -> Array:
        """The first guess of ℓ, eq. 6: exact in the atom, and at second order in U."""
        window, u = self.window, self.window.impurity.u
        filling = np.clip(window.impurity.filling, EMPTY, 1 - EMPTY)
        moment = max(u**2 * filling * (1 - filling), 1e-280)  # Σ − Σ^HF → moment / iω
        tilt = self.bare * u * (0.5 - filling)
        atom = (1 + self.bare * self.chi) * window.ss - tilt * self.chi * window.s_sum
        twice = window.ss_ipt - tilt * window.chi0_ipt * window.s_sum_ipt  # the same terms within IPT
        return (atom - twice) / moment + window.ipt[self.channel]

    def _with_sum_rules(self, ell: Array) -> Array:
        """Add h_s (A + B (s + s′)), eq. 7, so that ℓ gives back χ and a static field leaves ⟨n↑ n↓⟩ alone."""
        window, even = self.window, self.window.ipt["s"]

        def along_even(amount: Array) -> Array:
            return even * _ratio(amount, total(even * window.x))

        ell = ell + along_even(self.ell_x - total(ell * window.x))
        if self.channel == "s":
            odd = even * window.s_sum
            odd -= along_even(total(odd * window.x))
            probe = window.s_sum * window.x - window.g_sum / window.impurity.basis.beta
            excess = self.c * total(window.s_sum * window.x) + window.total_with_tail(ell * probe)
            ell -= odd * _ratio(excess, total(odd * probe)) * (window.m[:, None] == 0)
        return ell

    def assembled(self, one: Array, ell: Array, v: Array, rho: Array, one_p: Array, *primed: Array) -> Array:
        """Eq. 8 without K, as [ν, i, j], from 1, ℓ, v and ρ as [ν, i] and the same four as [ν, j]."""
        ell_p, v_p, rho_p = primed
        rho_x = total(self.rho * self.window.x)
        left = one, ell, v, rho
        right = (
            self.bare * (self.c * one_p + ell_p),
            self.bare * one_p + self.kappa * ell_p,
            rho_p - rho_x * v_p,
            v_p,
        )
        return np.einsum("tmi,tmj->mij", left, right)

    def at(self, n: Array, n_prime: Array) -> Array:
        """F_r as [n, n′] at the window's first ν."""
        window = self.window
        vectors = np.array([np.ones_like(self.ell), self.ell, window.dual_of_x, self.rho])
        left, right = (vectors[..., indices - window.n[0, 0]] for indices in (n, n_prime))
        return self.assembled(*left, *right)[0] + window.crossed_matrix(self.channel, n, n_prime)

    def projected(self, duals: Array) -> Array:
        """duals_i @ F_r @ duals_j as [ν, i, j], for `duals` [i, ν, ω]."""
        vectors = np.array([np.ones_like(self.ell), self.ell, self.window.dual_of_x, self.rho])
        overlaps = np.einsum("tmw,imw->tmi", vectors, duals).real
        crossed = np.einsum("imw,jmw->mij", duals, self.window.crossed(duals)[self.channel]).real
        return self.assembled(*overlaps, *overlaps) + crossed
