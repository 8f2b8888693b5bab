"""Sums over the k-points of an archive, as its own program does them, with Σ as it is stored."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import expit

from ..base.linalg import Array, dagger
from ..model.bands import Bands
from ..model.spin import SPINOR, SU2

_ONE_BY_ONE = 12  # frequencies; the summand of a density is smooth beyond them
_SPARSE = 14


@dataclass(frozen=True, eq=False)
class LocalSums:
    """`rows`[correlated, orbital] takes the orbitals of the bands to those of the impurities."""

    bands: Bands
    rows: Array
    beta: float
    mu: float

    @property
    def _degeneracy(self) -> int:
        return (SPINOR if self.bands.spinors else SU2).degeneracy

    def _green(self, n: int, sigma: Array) -> Array:
        """G(iω_n, k) over the bands, with `sigma` less its double counting on the impurities."""
        energy = 1j * np.pi * (2 * n + 1) / self.beta + self.mu
        return np.linalg.inv(energy * np.eye(self.bands.h_k.shape[1]) - self._shifted(sigma))

    def _shifted(self, sigma: Array) -> Array:
        p = self.rows @ self.bands.projectors
        return self.bands.h_k + dagger(p) @ sigma @ p

    def _on_orbitals(self, values: Array) -> Array:
        q = self.bands.projectors
        return self.bands.symmetrised(np.average(q @ values @ dagger(q), axis=0, weights=self.bands.weights))

    def local_green(self, indices: Array, sigma: Array) -> Array:
        """[n, correlated, correlated], for `sigma`[n] at these Matsubara indices."""
        local = [self._on_orbitals(self._green(n, value)) for n, value in zip(indices, sigma, strict=True)]
        return self.rows @ np.array(local) @ dagger(self.rows)

    def electrons(self, indices: Array, sigma: Array) -> float:
        """The electrons in all bands, for `sigma`[n] at ascending indices from 0.

        Beyond them Σ is taken as constant.
        """
        far = sigma[-max(len(sigma) // 4, 1) :].mean(axis=0)
        constant = (far + dagger(far)) / 2
        energies, states = np.linalg.eigh(self._shifted(constant))
        total = self._trace(states * expit(self.beta * (self.mu - energies))[:, None] @ dagger(states))
        if len(indices) > _ONE_BY_ONE:
            sparse = np.geomspace(_ONE_BY_ONE, len(indices), _SPARSE).round().astype(int) - 1
            chosen = np.union1d(np.arange(_ONE_BY_ONE), sparse)
            terms = [self._trace(self._green(indices[i], sigma[i]) - self._green(indices[i], constant)) for i in chosen]
            known, every = indices[chosen] + 0.5, np.arange(indices[-1] + 1) + 0.5
            smooth = CubicSpline(np.log(known), known**2 * terms)
            total += 2 / self.beta * (smooth(np.log(every)) / every**2).sum()
        return self._degeneracy * float(total)

    def free_occupations(self, density: float | None) -> Array:
        """The electrons in each correlated orbital at Σ = 0: at the μ that gives this density, or else at `mu`."""
        energies, states = np.linalg.eigh(self.bands.h_k)

        def filled(mu: float) -> Array:
            return states * (self._degeneracy * expit(self.beta * (mu - energies)))[:, None] @ dagger(states)

        mu = self.mu
        if density is not None:
            mu = brentq(lambda x: self._trace(filled(x)) - density, energies.min() - 5, energies.max() + 5, xtol=1e-13)
        return (self.rows @ self._on_orbitals(filled(mu)) @ dagger(self.rows)).diagonal().real

    def _trace(self, values: Array) -> float:
        """The real trace over the bands, summed over k."""
        exists = np.arange(values.shape[1]) < self.bands.n_bands[:, None]
        return float(np.average((np.einsum("kbb->kb", values) * exists).sum(axis=1), weights=self.bands.weights).real)
