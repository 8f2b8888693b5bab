"""The Anderson model with a finite bath, solved exactly.

H = Σ (h − μ)_ab c†_a c_b + ½ Σ U_abcd c†_as c†_bs′ c_ds′ c_cs + Σ ε_l b†_l b_l + Σ (V_al c†_a b_l + h.c.)
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from triqs_edf.toolkit import Array

from .bath import Bath, common_eigenvectors, real_if_possible
from .multiplets import Operator, multiplets
from .spectrum import Spectrum

_NEGLIGIBLE = 1e-10  # relative to the largest coefficient of the same kind


class AndersonModel:
    """Thermal averages of the impurity. `levels` is h − μ; n and m are Matsubara indices of any sign.

    density[a, b] = <c†_b c_a> for one spin, and two_body[a, b, c, d] = Σ_ss′ <c†_as c†_bs′ c_ds′ c_cs>.
    """

    def __init__(self, beta: float, levels: Array, tensor: Array, bath: Bath) -> None:
        self._beta, self._tensor, self._size = beta, tensor, len(levels)
        self._space = multiplets(self._size + bath.energies.size)
        self._frame = frame = _symmetry_frame(levels, bath)
        self.one_body = np.block([[levels, bath.couplings], [bath.couplings.conj().T, np.diag(bath.energies)]])
        self._site_frame = block_diag(frame, np.eye(bath.energies.size))
        self._pairs = list(product(range(self._size), repeat=2))

        one_body = self._site_frame.conj().T @ self.one_body @ self._site_frame
        self._interaction = self._sum(_in_frame(tensor, frame) / 2, self._space.two_body)
        hamiltonian = self._sum(one_body, self._space.hop) + self._interaction
        self._spectrum = Spectrum(hamiltonian, self._space.degeneracy, beta)

        hops = [self._space.hop(b, a) for a, b in self._pairs]
        scatterings = [self._space.two_body(*ab, *cd) for ab in self._pairs for cd in self._pairs]
        one, two = np.split(self._spectrum.average(hops + scatterings), [len(hops)])
        self.density = frame @ one.reshape(levels.shape) @ frame.conj().T / 2
        self.two_body = _rotate(two.reshape(tensor.shape), frame.conj(), frame.conj(), frame, frame)

    @property
    def double_occupancy(self) -> Array:
        """<n_a↑ n_a↓> for each orbital."""
        return np.einsum("aaaa->a", self.two_body).real / 2

    @property
    def interaction_energy(self) -> float:
        return float(np.sum(self._tensor * self.two_body).real / 2)

    @property
    def hartree_fock(self) -> Array:
        """The limit of Σ at high frequency, Σ_cd (2U_acbd − U_acdb) <c†_c c_d>."""
        return np.einsum("acbd,dc->ab", 2 * self._tensor - self._tensor.swapaxes(2, 3), self.density)

    def sigma(self, n: ArrayLike) -> Array:
        """Σ(iω_n) − Σ^HF as [n, a, b].

        With q = [c, H_int] this is <<q; q†>> − <<q; c†>> G⁻¹ <<c; q†>>. Unlike G0⁻¹ − G⁻¹ it keeps its
        relative accuracy at small U and at high frequency.
        """
        size = self._size
        c = [self._space.fermion_tensor(a) for a in range(size)]
        q = [operator @ self._interaction - self._interaction @ operator for operator in c]
        omega = (2 * np.asarray(n) + 1) * np.pi / self._beta
        k = -self._spectrum.grid.transform(self._spectrum.correlation(c + q), omega)
        sigma = k[:, size:, size:] - k[:, size:, :size] @ np.linalg.solve(k[:, :size, :size], k[:, :size, size:])
        return self._frame @ sigma @ self._frame.conj().T

    def site_green(self, n: ArrayLike) -> Array:
        """G(iω_n) as [n, i, j] over all sites: the orbitals, then the bath."""
        energy = 1j * np.pi * (2 * np.asarray(n) + 1) / self._beta
        inverse = energy[:, None, None] * np.eye(len(self.one_body)) - self.one_body
        inverse[:, : self._size, : self._size] -= self.hartree_fock + self.sigma(n)
        return np.linalg.inv(inverse)

    def green(self, n: ArrayLike) -> Array:
        """G(iω_n) of the orbitals as [n, a, b], with the finite bath."""
        return self.site_green(n)[:, : self._size, : self._size]

    def susceptibility(self, channel: str, matrices: Array, m: ArrayLike) -> Array:
        """X(iν_m) as [m, x, y], between the operators with the matrices A[x, i, j] over all sites.

        "c" and "s": ½ ∫ dτ exp(iντ) <δO_x(τ) δO_y†>, with O = Σ A_ij (c†_i↑ c_j↑ ± c†_i↓ c_j↓).
        "pp": ∫ dτ exp(iντ) <P_x(τ) P_y†>, with P = Σ A_ij c_i↑ c_j↓. A symmetric A is a singlet.
        """
        space, frame, m = self._space, self._site_frame, np.asarray(m)
        matrices = (frame.T if channel == "pp" else frame.conj().T) @ matrices @ frame
        tensors = {
            "c": [space.charge_tensor],
            "s": [space.spin_tensor],
            "pp": [space.singlet_pair_tensor, space.triplet_pair_tensor],
        }[channel]
        in_time = sum(self._spectrum.correlation([self._sum(a, tensor) for a in matrices]) for tensor in tensors)
        chi = self._spectrum.grid.transform(np.asarray(in_time), 2 * np.pi * m / self._beta)
        if channel == "c":
            mean = self._spectrum.average([self._sum(a, space.hop) for a in matrices])
            chi[m == 0] -= self._beta * np.outer(mean, mean.conj()) / 2
        return chi

    def chi_c(self, m: ArrayLike) -> Array:
        """½ ∫ dτ exp(iντ) <δn_cd(τ) δn_ba> as [m, a, b, c, d], with n_cd = Σ_s c†_cs c_ds."""
        chi = self._particle_hole(self._space.charge_tensor, m)
        chi[np.asarray(m) == 0] -= 2 * self._beta * np.einsum("ab,dc->abcd", self.density, self.density)
        return chi

    def chi_s(self, m: ArrayLike) -> Array:
        """The same with n↑ − n↓. At U = 0 both are −T Σ_ω G_ac(ω) G_db(ω + ν)."""
        return self._particle_hole(self._space.spin_tensor, m)

    def chi_pp(self, m: ArrayLike) -> Array:
        """∫ dτ exp(iντ) <(c_a↑ c_b↓)(τ) c†_d↓ c†_c↑> as [m, a, b, c, d].

        At U = 0 it is T Σ_ω G_ac(ω) G_bd(ν − ω). Its part even in (a, b) is the singlet.
        """
        chi = self._bosonic(self._space.singlet_pair_tensor, m)
        if self._size > 1:
            chi += self._bosonic(self._space.triplet_pair_tensor, m)
        frame = self._frame
        return _rotate(chi, frame, frame, frame.conj(), frame.conj())

    def _particle_hole(self, operator: Callable[[int, int], Operator], m: ArrayLike) -> Array:
        frame = self._frame
        chi = self._bosonic(operator, m).transpose(0, 3, 4, 1, 2)
        return _rotate(chi, frame, frame.conj(), frame.conj(), frame)

    def _bosonic(self, operator: Callable[[int, int], Operator], m: ArrayLike) -> Array:
        """∫ dτ exp(iντ) <A_ab(τ) A_cd†> in the symmetry frame."""
        in_time = self._spectrum.correlation([operator(a, b) for a, b in self._pairs])
        nu = 2 * np.pi * np.asarray(m) / self._beta
        return self._spectrum.grid.transform(in_time, nu).reshape(-1, *self._tensor.shape)

    def _sum(self, coefficients: Array, term: Callable[..., Operator]) -> Operator:
        """Σ coefficients[i] term(*i), without the terms that a change of basis left by rounding."""
        coefficients = real_if_possible(coefficients)
        kept = np.argwhere(abs(coefficients) > _NEGLIGIBLE * abs(coefficients).max()).tolist()
        return sum((coefficients[tuple(index)] * term(*index) for index in kept), self._space.zero())


def parity_frame(levels: Array, delta: Array, tensor: Array) -> Array | None:
    """Orbitals, as columns, between which electrons move only in pairs; None if there are none.

    The parity of each one's filling is then conserved, which halves every block of H.
    """
    frame = common_eigenvectors(np.concatenate([delta, levels[None]]))
    if frame is None:
        return None
    odd = np.indices(tensor.shape).sum(axis=0) % 2
    return None if np.any(odd * abs(_in_frame(tensor, frame)) > _NEGLIGIBLE * abs(tensor).max()) else frame


def _in_frame(tensor: Array, frame: Array) -> Array:
    return _rotate(tensor, frame.conj().T, frame.conj().T, frame.T, frame.T)


def _symmetry_frame(levels: Array, bath: Bath) -> Array:
    """The orbitals that neither h nor the bath mixes, if there are any: H has more blocks in them."""
    residues = np.einsum("al,bl->lab", bath.couplings, bath.couplings.conj())
    frame = common_eigenvectors(np.concatenate([residues, levels[None]]))
    return np.eye(len(levels)) if frame is None else frame


def _rotate(tensor: Array, *matrices: Array) -> Array:
    """Apply one matrix to each of the last four indices."""
    return np.einsum("ai,bj,ck,dl,...ijkl->...abcd", *matrices, tensor)
