"""Plots over real frequency."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import brentq

from ..analysis import KPath, occupations, spectral_function
from ..results.result import Result
from .canvas import as_path, axes_for, distinct, figure_of, frequencies_in, intensity_map, legend, unit

_MOST_ORBITALS = 6


def spectrum(
    result: Result, *, window: tuple[float, float] | None = None, ax: Axes | None = None, **continuation: Any
) -> Figure:
    """Plot the local A(ω) of each orbital of `result`, beside the impurity's, within `window` = (low, high).

    Equal orbitals share a curve. In a large cell, or in a local frame, it is the mean over each impurity. The keywords
    `continuation` go to `spectral_function`. It returns the Figure, a new one or that of `ax`.
    """
    omega = frequencies_in(window)
    ax = axes_for(result, ax)
    curves = [("lattice", "-", spectral_function(result, omega, **continuation))]
    omega = curves[0][2].omega
    if result.lattice.solution is not None:
        curves.append(("impurity", "--", spectral_function(result, omega, **{**continuation, "impurity": True})))
    groups = _groups(result)
    sums = np.array([np.isin(range(result.model.n_orbitals), group) for group in groups], float)
    sums_of = {"lattice": sums, "impurity": sums @ np.abs(result.model.projection.T) ** 2}
    shown = distinct(result, sums @ curves[0][2].values.T, groups)
    for name, style, found in curves:
        for colour, (a, words) in enumerate(shown.items()):
            if sums_of[name][a].any():
                label = ", ".join(filter(None, [name, words])) if name == "lattice" else None if colour else name
                ax.plot(omega, found.values @ sums_of[name][a] / len(groups[a]), style, color=f"C{colour}", label=label)
    ax.axvline(0, color="0.8", linewidth=0.8, zorder=0)
    lowest = min(0, *(found.values.min() for _, _, found in curves))
    ax.set(xlim=omega[[0, -1]], ylim=(1.05 * lowest, None))
    ax.set(xlabel=rf"$\omega$ ({unit(result)})", ylabel=rf"$A(\omega)$ (1/{unit(result)})")
    legend(ax)
    return figure_of(ax)


def _groups(result: Result) -> list[list[int]]:
    """The orbitals that are drawn as one. A trace over an impurity is the same in its frame and in the cell's."""
    model, groups = result.model, []
    crowded = model.n_orbitals // model.spin.indices > _MOST_ORBITALS
    for impurity in model.impurities:
        as_one = not np.allclose(np.abs(impurity.frame).max(axis=0), 1) or (crowded and len(model.impurities) > 1)
        groups += [list(impurity.orbitals)] if as_one else [[a] for a in impurity.orbitals]
    rest = np.flatnonzero(~model.projection.any(axis=0)).tolist()
    return groups + ([rest] if rest and crowded else [[a] for a in rest])


def bands(
    result: Result,
    path: KPath | str | Sequence[str] | None = None,
    *,
    window: tuple[float, float] | None = None,
    ax: Axes | None = None,
    **continuation: Any,
) -> Figure:
    """Map A(k, ω) of `result`, summed over the orbitals, along `path`, a `k_path` or its corners.

    The thin lines are the bands of H(k) + Σ_Hartree-Fock, shifted to hold the same density. `window` and `continuation`
    are as in `spectrum`. It returns the Figure, a new one or that of `ax`.
    """
    path = as_path(result, path)
    omega = frequencies_in(window)
    # A line narrower than a pixel would break up into dots.
    span = result.lattice.basis.cutoff / 2 if omega is None else omega[-1] - omega[0]
    continuation.setdefault("broadening", max(result.temperature / 10, span / 600))
    found = spectral_function(result, omega, k=path, **continuation)
    ax = axes_for(result, ax)
    ax.plot(path.distance, static_bands(result, path), color="c", linewidth=0.6)
    return intensity_map(result, ax, path, found.omega, found.total, rf"$A(k, \omega)$ (1/{unit(result)})", "k")


def static_bands(result: Result, path: KPath) -> np.ndarray:
    """[k, band], from the Fermi level that gives them the lattice's density at this temperature."""
    lattice, mesh, shift = (
        result.model.lattice,
        result.lattice.mesh,
        result.lattice.lifted(result.impurity.sigma_constant),
    )
    levels = np.linalg.eigvalsh(mesh.hamiltonian(lattice) + shift)

    def excess(mu: float) -> float:
        return float(mesh.weights @ (1 - np.tanh(result.beta * (levels - mu) / 2)).sum(axis=1)) - target

    target = np.clip(result.model.spin.indices * occupations(result).sum(), 1e-9, 2 * lattice.n_orbitals - 1e-9)
    margin = 40 * result.temperature
    return np.linalg.eigvalsh(lattice.hamiltonian(path.k) + shift) - brentq(
        excess, levels.min() - margin, levels.max() + margin
    )
