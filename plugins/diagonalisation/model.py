"""The Anderson model with a finite bath.

H = Σ (h − μ)_ab c†_a c_b + ½ Σ U_abcd c†_as c†_bs′ c_ds′ c_cs + Σ ε_l b†_l b_l + Σ (V_al c†_a b_l + h.c.)

With spinors each site is one spinor, and the sums over s and s′ have one term.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from triqs_edf.toolkit import SU2, Array, Spin, Team

from . import frames
from .bath import Bath
from .complete import CompleteEngine
from .precision import Precision
from .size import fits_in_full
from .spinor_frames import aligned_frame

if TYPE_CHECKING:
    from .iterative import IterativeEngine


class Engine(Protocol):
    """Solves the model in the frame of its symmetries."""

    @property
    def report(self) -> Mapping[str, float]:
        """What it left out, if anything."""

    def average(self, coefficients: Sequence[Array]) -> Array:
        """<Σ A_ij c†_is c_js> for each matrix, and <Σ A_abcd c†_as c†_bs′ c_ds′ c_cs> for each tensor."""

    def sigma(self, omega: Array) -> Array:
        """Σ(iω) − Σ^HF as [ω, a, b]."""

    def susceptibility(self, channel: str, matrices: Array, nu: Array) -> Array:
        """In the channel "c", "s", "ph", "e" or "o", for real orthonormal A = ±Aᵀ that change the same parities."""


class AndersonModel:
    """Thermal averages of the impurity. `levels` is h − μ; n and m are Matsubara indices of any sign.

    Small models are diagonalised in full, and large ones to `precision`, unless `in_full` says which.
    Every rank of the team makes each call, and gets the same numbers.
    """

    def __init__(
        self,
        beta: float,
        levels: Array,
        tensor: Array,
        bath: Bath,
        precision: Precision | None = None,
        team: Team | None = None,
        in_full: bool | None = None,
        spin: Spin = SU2,
    ) -> None:
        self.spin = spin
        self._beta, self._tensor, self._size, team = beta, tensor, len(levels), team or Team.alone()
        precision = precision or Precision()
        self.one_body = np.block([[levels, bath.couplings], [bath.couplings.conj().T, np.diag(bath.energies)]])
        self._sites, one_body, self._turned = team.on_root(lambda: _in_best_frame(self.one_body, tensor, spin))
        self._frame = self._sites[: self._size, : self._size]
        self._labels = frames.parity_labels(one_body, self._turned)
        self._exchanges = frames.exchanges(one_body, self._turned, self._labels)
        self._iterative = cache(partial(self._iterative_engine, one_body, precision, team))
        in_full = fits_in_full(len(one_body) // spin.indices, spin.indices == 2) if in_full is None else in_full
        self._engine: Engine = (
            CompleteEngine(beta, one_body, self._turned, precision, team, spin) if in_full else self._iterative()
        )
        self.report = self._engine.report
        self.nearby = precision if in_full else self._iterative().nearby  # for a slightly different H

    def _iterative_engine(self, one_body: Array, precision: Precision, team: Team) -> IterativeEngine:
        from .iterative import IterativeEngine  # which loads Numba

        return IterativeEngine(self._beta, one_body, self._turned, self._labels, precision, team, self.spin)

    def many_body_density(self) -> Array:
        """The impurity's density matrix. Bit a of a state is orbital a with spin up, and the next bits are down."""
        members = [np.flatnonzero(state >> np.arange(self._size) & 1) for state in range(2**self._size)]
        one_spin = [[len(a) == len(b) and np.linalg.det(self._frame[np.ix_(a, b)]) for b in members] for a in members]
        turn = np.kron(one_spin, one_spin)
        return turn @ self._iterative().many_body_density() @ turn.conj().T

    def two_particle(self, size: int, error: float) -> Callable[[Array, int], Array]:
        """A function of n within −`size`…`size` − 1 and of m: G↑↑ ± G↑↓ of G2_iw_ph, as [±, n, n′, i, j, k, l].

        Spinors have the one function G2.
        """
        in_frame, frame = self._iterative().two_particle(size, error), self._frame
        if np.array_equal(frame, np.eye(self._size)):
            return in_frame
        both = np.kron(frame.conj(), frame)

        def turned(n: Array, m: int) -> Array:
            values = in_frame(n, m)
            return (both @ values.reshape(-1, *both.shape) @ both.T).reshape(values.shape)

        return turned

    @property
    def density(self) -> Array:
        """<c†_b c_a> for one spin."""
        hops = self._averages[: self._size**2].reshape(self._size, self._size)
        return self._frame @ hops.T @ self._frame.conj().T / self.spin.degeneracy

    @property
    def double_occupancy(self) -> Array:
        """<n_a↑ n_a↓> for each orbital."""
        return self._averages[self._size**2 : -1].real / 2

    @property
    def interaction_energy(self) -> float:
        return float(self._averages[-1].real / 2)

    @property
    def hartree_fock(self) -> Array:
        """The limit of Σ at high frequency, Σ_cd (2U_acbd − U_acdb) <c†_c c_d>."""
        return np.einsum("acbd,dc->ab", self.spin.degeneracy * self._tensor - self._tensor.swapaxes(2, 3), self.density)

    def sigma(self, n: ArrayLike) -> Array:
        """Σ(iω_n) − Σ^HF as [n, a, b]."""
        return self._frame @ self._engine.sigma((2 * np.asarray(n) + 1) * np.pi / self._beta) @ self._frame.conj().T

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
        "ph", for spinors: the same without the ½, and with O = Σ A_ij c†_i c_j.
        "pp": ∫ dτ exp(iντ) <P_x(τ) P_y†>, with P = Σ A_ij c_i↑ c_j↓. A symmetric A is a singlet.
        """
        sites, nu = self._sites, 2 * np.pi * np.asarray(m) / self._beta
        turned = (sites.T if channel == "pp" else sites.conj().T) @ matrices @ sites
        chi = np.zeros((len(nu), len(matrices), len(matrices)), complex)
        for part, signs in {"e": [1], "o": [-1]}.items() if channel == "pp" else [(channel, [1, -1])]:
            known: list[tuple[Array, Array]] = []  # equal orbitals give several sets of operators the same X
            for wanted in _real_bases(turned, self._labels, signs):
                if not any(_spans(basis, wanted) for basis, _ in known):
                    found = self._engine.susceptibility(part, wanted, nu)
                    known += [(wanted[:, order][:, :, order], found) for order in self._exchanges]
                basis, found = next(pair for pair in known if _spans(pair[0], wanted))
                coefficients = _overlaps(turned, wanted) @ _overlaps(wanted, basis)
                chi += coefficients @ found @ coefficients.conj().T
        return chi

    def chi_c(self, m: ArrayLike) -> Array:
        """½ ∫ dτ exp(iντ) <δn_cd(τ) δn_ba> as [m, a, b, c, d], with n_cd = Σ_s c†_cs c_ds."""
        return self._between_orbitals("c", m).transpose(0, 3, 4, 1, 2)

    def chi_s(self, m: ArrayLike) -> Array:
        """The same with n↑ − n↓. At U = 0 both are −T Σ_ω G_ac(ω) G_db(ω + ν)."""
        return self._between_orbitals("s", m).transpose(0, 3, 4, 1, 2)

    def chi_ph(self, m: ArrayLike) -> Array:
        """The same for spinors, with n_cd = c†_c c_d and without the ½."""
        return self._between_orbitals("ph", m).transpose(0, 3, 4, 1, 2)

    def chi_pp(self, m: ArrayLike) -> Array:
        """∫ dτ exp(iντ) <(c_a↑ c_b↓)(τ) c†_d↓ c†_c↑> as [m, a, b, c, d].

        At U = 0 it is T Σ_ω G_ac(ω) G_bd(ν − ω). Its part even in (a, b) is the singlet.
        """
        return self._between_orbitals("pp", m)

    def _between_orbitals(self, channel: str, m: ArrayLike) -> Array:
        unit = np.eye(len(self.one_body))[: self._size]
        matrices = np.einsum("ai,bj->abij", unit, unit).reshape(-1, *self.one_body.shape)
        return self.susceptibility(channel, matrices, m).reshape(-1, *self._tensor.shape)

    @cached_property
    def _averages(self) -> Array:
        """Of each c†c in the frame, of twice each double occupancy, and of twice the interaction."""
        hops = np.eye(self._size**2).reshape(-1, self._size, self._size)
        own = (rows.conj().T @ rows for rows in np.split(self._frame, self._size // self.spin.indices))
        doubles = [np.einsum("ac,bd->abcd", projector, projector) for projector in own]
        return self._engine.average([*hops, *map(frames.without_rounding, doubles), self._turned])


def _in_best_frame(one_body: Array, tensor: Array, spin: Spin) -> tuple[Array, Array, Array]:
    """The sites, as columns, in which H has the most blocks, and its two parts in them."""
    size = len(tensor)
    couplings = one_body[:size, size:]
    residues = np.einsum("al,bl->lab", couplings, couplings.conj())
    matrices = np.concatenate([residues, frames.traceless(one_body[None, :size, :size])])
    if spin.indices == 2:
        sites = frames.with_bath(frame := aligned_frame(matrices, tensor), couplings)
    else:
        sites = frames.with_real_phases(frame := frames.separating_frame(matrices, tensor), tensor, couplings)
    turned = sites.conj().T @ one_body @ sites
    group = frames.groups_in(frame, matrices)
    group = np.append(group, group[abs(turned[:size, size:]).argmax(axis=0)])
    turned = frames.without_rounding(turned * (group[:, None] == group))
    return sites, turned, frames.without_rounding(frames.tensor_in(sites[:size, :size], tensor))


def _real_bases(matrices: Array, labels: Sequence[int], signs: Sequence[int]) -> Iterator[Array]:
    """For each change of the parities, real orthonormal matrices Aᵀ = ±A that span that part of the given ones."""
    changes = frames.label_changes(labels, matrices.shape[1:])
    sizes = np.linalg.norm(matrices, axis=(1, 2), keepdims=True)
    parts = np.concatenate([matrices.real, matrices.imag]) / np.tile(np.where(sizes, sizes, 1), (2, 1, 1))
    for change in np.unique(changes):
        found = [_span((parts + sign * parts.swapaxes(1, 2)) * (changes == change)) for sign in signs]
        if sum(map(len, found)):
            yield np.concatenate(found)


def _span(matrices: Array) -> Array:
    """An orthonormal basis, with few elements in each matrix if the given ones have few."""
    rest, basis = matrices.reshape(len(matrices), -1), []
    while (norms := np.linalg.norm(rest, axis=1)).max() > frames.ROUNDING:
        first = np.argmax(norms > norms.max() / 2)
        basis.append(frames.without_rounding(rest[first] / norms[first]))
        rest = rest - np.outer(rest @ basis[-1], basis[-1])
    return np.reshape(basis, (-1, *matrices.shape[1:]))


def _overlaps(first: Array, second: Array) -> Array:
    return np.einsum("xij,yij->xy", first, second)


def _spans(basis: Array, others: Array) -> bool:
    return bool(np.linalg.norm(np.tensordot(_overlaps(others, basis), basis, 1) - others) < 1e-8)
