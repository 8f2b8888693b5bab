"""What photoemission reads off: a cut, a map at one energy, the sheets of the Fermi surface, and Σ(ω)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .. import analysis
from ..analysis import KPath
from ..analysis.real_axis.fermi_surface import distinct_sheets, sheets_in_view
from ..errors import unknown
from ..model.section import Plane
from ..results.result import Result
from .canvas import (
    LINE_STYLES,
    as_path,
    axes_for,
    colour_map,
    distinct,
    figure_of,
    frequencies_in,
    intensity_map,
    legend,
    legend_entry,
    unit,
)
from .real_axis import static_bands
from .zone import plane_axes

_ALONG_SHEETS = {"mass_enhancement": "$m^*/m$", "scattering_rate": "scattering rate ({})", "z": "$Z$"}


def photoemission(
    result: Result,
    path: KPath | str | Sequence[str] | None = None,
    *,
    window: tuple[float, float] | None = None,
    resolution: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Map f(ω) A(k, ω) of `result` along `path`, a `k_path` or its corners, within `window` = (low, high).

    `resolution` is the full width of a Gaussian in energy, by default 1% of the window. It returns the Figure, a new
    one or that of `ax`.
    """
    path = as_path(result, path)
    if window is None:
        depth = max(-1.1 * static_bands(result, path).min(), 20 * result.temperature)
        window = -depth, depth / 10 + 3 * result.temperature
    omega = frequencies_in(window)
    assert omega is not None
    resolution = float(np.ptp(omega)) / 100 if resolution is None else resolution
    found = analysis.photoemission(result, omega, k=path, resolution=resolution)
    label = rf"$f(\omega)\, A(k, \omega)$ (1/{unit(result)})"
    return intensity_map(result, ax, path, omega, found.total, label, "k")


def energy_map(
    result: Result, energy: float = 0.0, *, k3: float = 0.0, resolution: float | None = None, ax: Axes | None = None
) -> Figure:
    """Map A(k, ω) of `result` over the zone at ω = `energy`, summed over the orbitals.

    In 3D it shows the plane at `k3`, in radians. `resolution` is the full width of a Gaussian in energy, by default
    the temperature. It returns the Figure, a new one or that of `ax`.
    """
    resolution = result.temperature if resolution is None else resolution
    found = analysis.energy_map(result, energy, k3=k3, resolution=resolution)
    ax, label = axes_for(result, ax), rf"$A(k, \omega = {energy:g})$ (1/{unit(result)})"
    colour_map(ax, found.x, found.y, found.values.sum(axis=-1), label, cmap="magma", vmin=0)
    plane_axes(ax, result.model.lattice, k3)
    return figure_of(ax)


def fermi_sheets(
    result: Result, colour: str = "mass_enhancement", *, k3: float = 0.0, ax: Axes | None = None
) -> Figure:
    """Draw the sheets of the Fermi surface of `result`, with the share of the zone that each encloses.

    `colour` is "mass_enhancement", "scattering_rate" or "z"; a grey line has no quasiparticle. In 3D it shows the
    plane at `k3`, in radians. It returns the Figure, a new one or that of `ax`.
    """
    if colour not in _ALONG_SHEETS:
        raise unknown("colour", colour, _ALONG_SHEETS)
    plane, sheets, ax = Plane.of(result.model.lattice, k3), sheets_in_view(result, k3), axes_for(result, ax)
    if not sheets:
        ax.text(0.5, 0.6, "no Fermi surface", transform=ax.transAxes, ha="center")
        plane_axes(ax, result.model.lattice, k3)
        return figure_of(ax)
    values = [getattr(sheet, colour) for sheet in sheets]
    known = np.concatenate(values)[np.isfinite(np.concatenate(values))]
    low, high = np.percentile(known, [1, 99]) if len(known) else (0, 1)
    margin = max(0.01 * abs(high) - (high - low) / 2, 0)  # a constant is not to show its rounding errors
    for sheet, along in zip(sheets, values, strict=True):
        name = f"band {sheet.band}, {sheet.kind}"
        x, y = sheet.xy.T
        ax.plot(x, y, color="0.7", linewidth=0.8, gid="guide")
        dots = ax.scatter(x, y, c=along, s=7, vmin=low - margin, vmax=high + margin, label=name, zorder=3)
    for number, sheet in enumerate(one for one in distinct_sheets(plane, sheets) if one.kind != "open"):
        seen = sheet.xy[plane.holds(1.2 * sheet.xy)] if plane.holds(1.2 * sheet.xy).any() else sheet.xy
        place = seen[np.argmax(seen @ [np.cos(4 + 2.3 * number), np.sin(4 + 2.3 * number)])]
        box = {"boxstyle": "round,pad=0.15", "color": "w", "alpha": 0.85}
        ax.annotate(f"{sheet.kind} {sheet.share:.1%}", place, ha="center", size="x-small", bbox=box, zorder=4)
    ax.figure.colorbar(dots, ax=ax, label=_ALONG_SHEETS[colour].format(unit(result)))
    plane_axes(ax, result.model.lattice, k3)
    return figure_of(ax)


def real_self_energy(
    result: Result,
    points: Mapping[str, ArrayLike] | None = None,
    *,
    window: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot Im Σ_aa(ω) of `result` within `window` = (low, high), and thinly Re Σ_aa(ω) − Re Σ_aa(0).

    It is the mean over the zone, unless `points` gives names and momenta in radians. Equal orbitals share a colour. It
    returns the Figure, a new one or that of `ax`.
    """
    k: Any = list(points.values()) if points else None
    found = analysis.self_energy(result, frequencies_in(window), k=k)
    curves, at_zero = (
        np.einsum("zkaa->akz", values if points else values[:, None]) for values in (found.values, found(0.0, found.k))
    )
    ax = axes_for(result, ax)
    for colour, (a, words) in enumerate(distinct(result, curves - at_zero.real, most=5).items()):
        for i, name in enumerate(points or [""]):
            own: dict[str, Any] = {"color": f"C{colour}", "linestyle": LINE_STYLES[i % len(LINE_STYLES)]}
            im, re = (", ".join(filter(None, [part, legend_entry(name), words])) for part in ("Im", "Re"))
            ax.plot(found.omega, curves[a, i].imag, label=im, **own)
            ax.plot(found.omega, (curves[a, i] - at_zero[a, i]).real, linewidth=0.6, label=re, **own)
    ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.set(xlim=found.omega[[0, -1]], xlabel=rf"$\omega$ ({unit(result)})")
    ax.set_ylabel(rf"$\Sigma(\omega) -$ Re $\Sigma(0)$ ({unit(result)})")
    if ax.get_legend_handles_labels()[0]:
        legend(ax)
    return figure_of(ax)
