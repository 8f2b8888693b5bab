"""Σ, averages and susceptibilities from every eigenstate of H."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from triqs_edf.toolkit import Array, Spin, Team

from .multiplets import Operator, multiplets
from .precision import Precision
from .spectrum import Spectrum


class CompleteEngine:
    """See `model.Engine`. The root does the work, and sends its numbers to the other ranks."""

    def __init__(
        self, beta: float, one_body: Array, tensor: Array, precision: Precision, team: Team, spin: Spin
    ) -> None:
        self._beta, self._size, self._team = beta, len(tensor), team
        self._spin = spin
        self.report: dict[str, float] = {}
        if team.is_root:
            self._space = multiplets(len(one_body), spin.indices == 2)
            self._interaction = self._singlet(tensor / 2)
            hamiltonian, negligible = self._singlet(one_body) + self._interaction, max(1e-6 * precision.error, 1e-13)
            self._spectrum = Spectrum(hamiltonian, self._space.degeneracy, beta, negligible)

    def average(self, coefficients: Sequence[Array]) -> Array:
        return self._team.on_root(lambda: self._spectrum.average([self._singlet(one) for one in coefficients]))

    def sigma(self, omega: Array) -> Array:
        return self._team.on_root(lambda: self._sigma(omega))

    def susceptibility(self, channel: str, matrices: Array, nu: Array) -> Array:
        return self._team.on_root(lambda: self._susceptibility(channel, matrices, nu))

    def _sigma(self, omega: Array) -> Array:
        """With q = [c, H_int] this is <<q; q†>> − <<q; c†>> G⁻¹ <<c; q†>>.

        Unlike G0⁻¹ − G⁻¹ it keeps its relative accuracy at small U and at high frequency.
        """
        size, k = self._size, -self._spectrum.grid.transform(self._c_and_q_in_time, omega)
        return k[:, size:, size:] - k[:, size:, :size] @ np.linalg.solve(k[:, :size, :size], k[:, :size, size:])

    @cached_property
    def _c_and_q_in_time(self) -> Array:
        c = [self._space.fermion_tensor(a) for a in range(self._size)]
        q = [operator @ self._interaction - self._interaction @ operator for operator in c]
        return self._spectrum.correlation(c + q)

    def _susceptibility(self, channel: str, matrices: Array, nu: Array) -> Array:
        space, spectrum = self._space, self._spectrum
        name = {"s": "spin", "e": "singlet_pair", "o": "triplet_pair"}.get(channel, "charge")
        tensor = getattr(space, f"{name}_tensor")
        signs = np.einsum("xij,xji->x", matrices, matrices) if channel in self._spin.channels else None
        chi = spectrum.grid.transform(spectrum.correlation([self._sum(one, tensor) for one in matrices], signs), nu)
        if name == "charge":
            mean = spectrum.average([self._singlet(one) for one in matrices])
            chi[nu == 0] -= self._beta * np.outer(mean, mean.conj()) / self._spin.degeneracy
        return chi

    def _singlet(self, coefficients: Array) -> Operator:
        return self._sum(coefficients, self._space.hop if coefficients.ndim == 2 else self._space.two_body)

    def _sum(self, coefficients: Array, term: Callable[..., Operator]) -> Operator:
        """Σ coefficients[i] term(*i)."""
        terms = [coefficients[tuple(index)] * term(*index) for index in np.argwhere(coefficients).tolist()]
        return sum(terms[1:], terms[0]) if terms else self._space.zero()
