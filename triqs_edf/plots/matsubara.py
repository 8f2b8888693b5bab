"""Plots of what is computed on the Matsubara axis. They need no continuation."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..analysis import green_at, sigma_at
from ..base.linalg import Array, dagger, trace
from ..base.options import integer
from ..errors import InputError, unknown
from ..grids.peak import peak
from ..model import zone
from ..model.bands import Bands
from ..model.section import Plane
from ..results.result import Result
from .canvas import LINE_STYLES, axes_for, colour_map, distinct, figure_of, legend, legend_entry, unit
from .zone import nearest, zone_map


def fermi_surface(result: Result, *, k3: float = 0.0, ax: Axes | None = None) -> Figure:
    """Map −Im Tr G(k, iω_0) / π of `result`, which is A(k, ω) averaged over about ±πT.

    In 3D it shows the plane at `k3`, in radians. Where H(k) is known only on its mesh, each pixel shows the nearest
    point of that. It returns the Figure, a new one or that of `ax`.
    """
    lattice = result.model.lattice

    def weight(k: Array) -> Array:
        if not isinstance(lattice, Bands) or lattice.is_closed or lattice.is_reduced:
            return -trace(green_at(result, k, [0])[0]).imag / np.pi
        on_mesh = -trace(result.lattice.green([0])[0]).imag.reshape(result.lattice.mesh.shape) / np.pi
        return nearest(on_mesh, k - lattice.origin, zone.cell(lattice))

    ax, label = axes_for(result, ax), rf"$-$Im $G(k, i\omega_0)/\pi$ (1/{unit(result)})"
    zone_map(ax, lattice, weight, label, k3=k3, cmap="magma", vmin=0)
    return figure_of(ax)


def leading_susceptibility(result: Result, channel: str, m: int) -> tuple[Array, str]:
    """The largest eigenvalue of χ(q, iν_m)_aa,bb over the correlated orbitals, on the mesh, and its label."""
    if channel not in ("s", "c"):
        raise unknown("channel", channel, "sc")
    correlated = result.lattice.correlated
    tensor = (correlated.chi_s if channel == "s" else correlated.chi_c)([integer("m", m)])[0]
    matrix = np.einsum("...aabb->...ab", tensor)
    chi = np.linalg.eigvalsh((matrix + dagger(matrix)) / 2)[..., -1]
    label = rf"$\chi_{channel}(q, i\nu_{{{m}}})$ (1/{unit(result)})"
    return chi.reshape(chi.shape[: result.model.lattice.dimension]), label


def susceptibility(
    result: Result, channel: str = "s", *, m: int = 0, k3: float | None = None, ax: Axes | None = None
) -> Figure:
    """Map the largest eigenvalue of χ(q, iν_m)_aa,bb of `result`, at the bosonic index `m`.

    `channel` is "s" for spin or "c" for charge. In 3D it shows the plane at `k3`, in radians, by default that of the
    peak. It returns the Figure, a new one or that of `ax`.
    """
    lattice, (chi, label) = result.model.lattice, leading_susceptibility(result, channel, m)
    if k3 is None:
        k3 = Plane.of(lattice).height(2 * np.pi * np.array(peak(chi)) / chi.shape)
    ax, norm = axes_for(result, ax), "log" if 0 < 20 * chi.min() < chi.max() else "linear"
    zone_map(ax, lattice, chi, label, k3=k3, symbol="q", centred=False, cmap="viridis", norm=norm)
    return figure_of(ax)


def self_energy(
    result: Result, points: Mapping[str, ArrayLike] | None = None, *, count: int = 10, ax: Axes | None = None
) -> Figure:
    """Plot Im Σ_aa(k, iω_n) of `result` at the lowest `count` frequencies, beside the impurity's.

    `points` is {label: k in radians}: by default the node and the antinode of a square lattice, and named points of any
    other. It returns the Figure, a new one or that of `ax`.
    """
    n = np.arange(max(integer("count", count), 1))
    curves = {label: sigma_at(result, k, n)[:, 0] for label, k in (points or _telling_points(result)).items()}
    curves["impurity"] = result.lattice.lifted(result.impurity.sigma(n))
    orbitals = distinct(result, np.einsum("pnaa->apn", list(curves.values())).imag, most=len(LINE_STYLES))
    ax = axes_for(result, ax)
    omega = result.lattice.basis.fermion.frequency(n).imag
    for colour, (name, sigma) in enumerate(curves.items()):
        for number, ((a, words), style) in enumerate(zip(orbitals.items(), LINE_STYLES, strict=False)):
            label = f"{name}, {words}" if name == "impurity" and words else None if number else legend_entry(name)
            ax.plot(omega, sigma[:, a, a].imag, "o" + style, color=f"C{colour}", markersize=4, label=label)
    ax.set(xlim=(0, None), xlabel=rf"$\omega_n$ ({unit(result)})")
    ax.set_ylabel(rf"Im $\Sigma(k, i\omega_n)$ ({unit(result)})")
    legend(ax)
    return figure_of(ax)


def _telling_points(result: Result) -> dict[str, Array]:
    lattice = result.model.lattice
    if isinstance(lattice, Bands) and lattice.is_reduced:
        return {}
    points, path = zone.named_points(lattice)
    units = zone.cell(lattice)
    if lattice.dimension == 2 and zone.hopping_axes(lattice).all() and np.allclose(units, units[0, 0] * np.eye(2)):
        names = ("antinode", "node") if result.model.n_correlated == 1 else ("X", "S")
        return {f"{names[0]} (π, 0)": points["X"], f"{names[1]} (π/2, π/2)": points["S"]}
    return {name: points[name] for name in list(dict.fromkeys(path))[:4]}


def vertex(
    result: Result,
    channel: str = "c",
    *,
    m: int = 0,
    count: int = 20,
    orbitals: tuple[int, int, int, int] = (0, 0, 0, 0),
    ax: Axes | None = None,
) -> Figure:
    """Map Re F(n, n′, m) of `result`, less the bare vertex, for −`count` ≤ n, n′ < `count` and the bosonic index `m`.

    `channel` is "c" or "s", and `orbitals` picks the element a, b, c, d. It returns the Figure, a new one or that of
    `ax`.
    """
    if result.vertex is None:
        raise InputError("This result has no vertex. Run it with an extension, or with vertex='s2f'.")
    spin = result.model.spin
    size = result.model.n_correlated // spin.indices
    if channel not in ("s", "c"):
        raise unknown("channel", channel, "sc")
    if len(orbitals) != 4 or not all(a in range(size) for a in orbitals):
        raise InputError(f"orbitals must be four indices from 0 to {size - 1}; got {orbitals!r}.")
    count = max(integer("count", count), 1)
    n = np.arange(-count, count)
    full = result.vertex.slice(spin.holding(channel), n, n, m)
    bare = result.model.interaction.bare[spin.holding(channel)]
    a, b, c, d = orbitals
    values = spin.part_of(channel, full - bare.reshape(full.shape[2:]))[..., a, b, c, d].real
    label = rf"$F_{channel} {'-' if channel == 'c' else '+'} U_{channel}$ at $m$ = {m} ({unit(result)})"
    ax = axes_for(result, ax)
    colour_map(ax, n, n, values, label, cmap="viridis")
    ax.set(aspect="equal", xlabel="$n$", ylabel="$n'$")
    return figure_of(ax)
