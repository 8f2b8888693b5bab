"""Plots of what is computed on the Matsubara axis. They need no continuation."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..analysis import green_at, sigma_at
from ..base.linalg import dagger, trace
from ..base.options import integer, real
from ..contract.lattice_result import peak
from ..errors import InputError, unknown
from .canvas import LINE_STYLES, axes_for, colour_map, figure_of, unit, zone_axes

if TYPE_CHECKING:
    from ..results.result import Result

_NODE_AND_ANTINODE = {"antinode (π, 0)": (np.pi, 0, 0), "node (π/2, π/2)": (np.pi / 2, np.pi / 2, 0)}


def fermi_surface(result: Result, *, k3: float = 0.0, ax: Axes | None = None) -> Figure:
    """−Im Tr G(k, iω_0) / π, which is A(k, ω) averaged over about ±πT. In 3D, on the plane at `k3`."""
    side = np.linspace(-np.pi, np.pi, 161)
    k = np.stack(np.meshgrid(side, side, [real("k3", k3)], indexing="ij"), axis=-1).reshape(-1, 3)
    weight = -trace(green_at(result, k, [0])[0]).imag.reshape(len(side), -1) / np.pi
    ax = axes_for(result, ax)
    colour_map(ax, side, side, weight, rf"$-$Im $G(k, i\omega_0)/\pi$ (1/{unit(result)})", cmap="magma", vmin=0)
    zone_axes(ax, "k", -1)
    return figure_of(ax)


def susceptibility(result: Result, channel: str = "s", *, m: int = 0, ax: Axes | None = None) -> Figure:
    """The largest eigenvalue of χ(q, iν_m)_aa,bb, for spin "s" or charge "c". In 3D, on the plane of its peak."""
    if channel not in ("s", "c"):
        raise unknown("channel", channel, "sc")
    tensor = (result.lattice.chi_s if channel == "s" else result.lattice.chi_c)([integer("m", m)])[0]
    matrix = np.einsum("...aabb->...ab", tensor)
    chi = np.linalg.eigvalsh((matrix + dagger(matrix)) / 2)[..., -1].reshape(*result.n_k[:2], -1)
    plane = peak(chi)[2]
    periodic = np.pad(chi[..., plane], (0, 1), mode="wrap")
    q1, q2 = (np.linspace(0, 2 * np.pi, size) for size in periodic.shape)
    label = rf"$\chi_{channel}(q, i\nu_{{{m}}})$ (1/{unit(result)})"
    if chi.shape[2] > 1:
        label += f" at $q_3$ = {2 * plane / chi.shape[2]:.3g}π"
    ax = axes_for(result, ax)
    sharp = 0 < 20 * periodic.min() < periodic.max()
    colour_map(ax, q1, q2, periodic, label, cmap="viridis", norm="log" if sharp else "linear")
    zone_axes(ax, "q", 0)
    return figure_of(ax)


def self_energy(
    result: Result, points: Mapping[str, ArrayLike] | None = None, *, count: int = 10, ax: Axes | None = None
) -> Figure:
    """Im Σ_aa(k, iω_n) at `count` frequencies: at the node and the antinode, or at `points` {label: k}."""
    n = np.arange(max(integer("count", count), 1))
    curves = {label: sigma_at(result, k, n)[:, 0] for label, k in (points or _NODE_AND_ANTINODE).items()}
    curves["impurity"] = result.impurity.sigma(n)
    ax = axes_for(result, ax)
    omega = result.lattice.basis.fermion.frequency(n).imag
    for colour, (name, sigma) in enumerate(curves.items()):
        for a, style in zip(range(result.model.n_orbitals), cycle(LINE_STYLES)):
            label = name if a == 0 else f"{name}, orbital {a}" if name == "impurity" else None
            ax.plot(omega, sigma[:, a, a].imag, "o" + style, color=f"C{colour}", markersize=4, label=label)
    ax.set(xlim=(0, None), xlabel=rf"$\omega_n$ ({unit(result)})")
    ax.set_ylabel(rf"Im $\Sigma(k, i\omega_n)$ ({unit(result)})")
    ax.legend(frameon=False, fontsize="small")
    return figure_of(ax)


def vertex(
    result: Result,
    channel: str = "c",
    *,
    m: int = 0,
    count: int = 20,
    orbitals: tuple[int, int, int, int] = (0, 0, 0, 0),
    ax: Axes | None = None,
) -> Figure:
    """Re F_r(n, n′, m) less the bare vertex, for −count ≤ n, n′ < count and one element `orbitals`."""
    if result.vertex is None:
        raise InputError("This result has no vertex. Run it with an extension, or with vertex='s2f'.")
    size = result.model.n_orbitals
    if len(orbitals) != 4 or not all(a in range(size) for a in orbitals):
        raise InputError(f"orbitals must be four indices from 0 to {size - 1}; got {orbitals!r}.")
    count = max(integer("count", count), 1)
    n = np.arange(-count, count)
    full = result.vertex.slice(channel, n, n, m)
    a, b, c, d = orbitals
    values = (full - result.model.interaction.bare[channel].reshape((size,) * 4))[..., a, b, c, d].real
    label = rf"$F_{channel} {'-' if channel == 'c' else '+'} U_{channel}$ at $m$ = {m} ({unit(result)})"
    ax = axes_for(result, ax)
    colour_map(ax, n, n, values, label, cmap="viridis")
    ax.set(aspect="equal", xlabel="$n$", ylabel="$n'$")
    return figure_of(ax)
