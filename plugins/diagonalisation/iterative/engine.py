"""Σ, averages and susceptibilities from the thermal states and the Chebyshev series of their excitations."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from triqs_edf.toolkit import Array, Spin, Team

from ..frames import exchanges, label_changes
from ..precision import Precision
from .ensemble import Ensemble
from .excitations import spectra
from .fock import Operators
from .hamiltonian import Hamiltonian
from .operators import bilinears, fermions, fluctuations, singlet_terms
from .two_particle import TwoParticle

_TERMS_AT_ONCE = 200_000


class IterativeEngine:
    """See `model.Engine`. Every rank of the team must make each call."""

    def __init__(
        self,
        beta: float,
        one_body: Array,
        tensor: Array,
        labels: tuple[int, ...],
        precision: Precision,
        team: Team,
        spin: Spin,
    ) -> None:
        self._spinors = spin.indices == 2
        self._beta, self._one_body, self._size, self._labels, self._team = beta, one_body, len(tensor), labels, team
        orders = exchanges(one_body, tensor, labels)
        first = orders.min(axis=0)[: self._size]
        self._first_equal = first[first]  # of the orbitals, also where two are equal only through a third
        self._ensemble = ensemble = Ensemble(
            Hamiltonian(one_body, tensor, labels, list(orders), self._spinors), beta, precision, team
        )
        self.nearby = ensemble.nearby
        self.report = {
            "thermal_multiplets": ensemble.count,
            "thermal_depth": ensemble.depth,
            "neglected_weight": ensemble.neglected,
        }

    def average(self, coefficients: Sequence[Array]) -> Array:
        conserving = [one * (label_changes(self._labels, one.shape) == 0) for one in coefficients]
        present = [x for x, one in enumerate(conserving) if one.any()]
        averages = np.zeros(len(coefficients), complex)
        if present:
            operators = Operators(
                len(self._labels),
                [singlet_terms(conserving[x], self._ensemble.hamiltonian.space.spins) for x in present],
            )
            averages[present] = self._ensemble.average(operators)
        return averages

    def many_body_density(self) -> Array:
        """The density matrix over the Fock states of the orbitals."""
        return self._ensemble.without_bath(self._size)

    def two_particle(self, size: int, error: float) -> TwoParticle:
        """G2 for n = −`size`…`size` − 1, with this relative `error`."""
        return TwoParticle(self._ensemble, self._size, size, error, self._team)

    def sigma(self, omega: Array) -> Array:
        """From Dyson's equation. The moments of G are exact for any stationary ensemble, so Σ has a true tail."""
        size, z = self._size, 1j * omega[:, None, None]
        couplings, bath_levels = self._one_body[:size, size:], self._one_body.diagonal()[size:]
        delta = (couplings / (z - bath_levels)) @ couplings.conj().T
        sigma = np.zeros_like(delta)
        for orbitals, poles, weights in self._green_spectra:
            own = np.ix_(range(len(omega)), orbitals, orbitals)
            green = self._team.sum(_pole_sum(poles, weights, omega))
            levels = self._team.sum(np.tensordot(poles, weights, 1))  # h + Σ^HF
            sigma[own] = z * np.eye(len(orbitals)) - levels - delta[own] - np.linalg.inv(green)
        sigma[:, range(size), range(size)] = sigma[:, self._first_equal, self._first_equal]
        return sigma

    def susceptibility(self, channel: str, matrices: Array, nu: Array) -> Array:
        labels, transposed = self._labels, matrices.swapaxes(1, 2)
        if channel in ("c", "s", "ph"):
            if channel == "ph":
                tensors = fluctuations(labels, matrices, self.average(list(matrices)))
            else:
                means = self.average(list(matrices)) / np.sqrt(2) if channel == "c" else None
                tensors = bilinears(labels, matrices, 0 if channel == "c" else 2, (True, False), means)
            forward = self._response(*spectra(self._ensemble, [tensors])[0], nu)
            signs = np.einsum("xij,xij->x", matrices, transposed)  # O† = ±O
            return np.outer(signs, signs) * forward + forward.conj()
        rank = 0 if channel == "e" else 2
        sets = [bilinears(labels, matrices, rank, (creates, creates)) for creates in (True, False)]
        forward, backward = (self._response(*spectrum, nu) for spectrum in spectra(self._ensemble, sets))
        return (forward + backward.conj()) / 2

    def _response(self, poles: Array, weights: Array, nu: Array) -> Array:
        """Σ weights / (poles − iν): what the transitions out of each thermal state add to a susceptibility.

        At ν = 0 two close levels give (p_i − p_j) / (E_j − E_i). They share it as p_i to p_j, which leaves
        each the kernel tanh(βE / 2) / E, smooth also where one of the two lies beyond the cut.
        """
        response = np.empty((len(nu), *weights.shape[1:]), complex)
        response[nu != 0] = -_pole_sum(poles, weights, nu[nu != 0])
        half = np.maximum(abs(self._beta * poles / 2), 1e-30)
        response[nu == 0] = np.tensordot(self._beta / 2 * np.tanh(half) / half, weights, 1)
        return self._team.sum(response)

    @cached_property
    def _green_spectra(self) -> list[tuple[list[int], Array, Array]]:
        """Each set of orbitals that G can join, with this rank's poles and weights."""
        labels, distinct = self._labels, np.unique(self._first_equal).tolist()
        groups = [[a for a in distinct if labels[a] == label] for label in sorted({labels[a] for a in distinct})]
        found = spectra(
            self._ensemble,
            [fermions(labels, tuple(one), creates, self._spinors) for one in groups for creates in (True, False)],
        )
        return [
            (orbitals, np.append(above, -below), np.concatenate([added, removed.swapaxes(1, 2)]))
            for orbitals, (above, added), (below, removed) in zip(groups, found[::2], found[1::2], strict=True)
        ]


def _pole_sum(poles: Array, weights: Array, frequencies: Array) -> Array:
    """Σ_j weights[j] / (iω − poles[j]), in real arithmetic and once for ±ω."""
    sizes, position = np.unique(abs(frequencies), return_inverse=True)
    flat = np.ascontiguousarray(weights).reshape(len(poles), weights.shape[1] ** 2).view(float)
    even, odd = np.zeros((2, len(sizes), flat.shape[1]))
    step = _TERMS_AT_ONCE // (len(sizes) + 1) + 1
    for first in range(0, len(poles), step):
        piece = slice(first, first + step)
        lorentzian = 1 / (sizes[:, None] ** 2 + poles[piece] ** 2)
        even += lorentzian @ (poles[piece, None] * flat[piece])
        odd += lorentzian @ flat[piece]
    even, odd = even.view(weights.dtype)[position], odd.view(weights.dtype)[position]
    return -(even + 1j * frequencies[:, None] * odd).reshape(len(frequencies), *weights.shape[1:])
