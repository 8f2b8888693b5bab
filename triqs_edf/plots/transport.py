"""The optical conductivity of a result, and the resistivity along a scan."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import analysis
from ..base.linalg import Array
from ..errors import InputError
from ..results.result import Result
from ..results.transport import AXES
from .canvas import axes_for, figure_of, frequencies_in, legend, literal, new_axes, unit
from .series import Series


def conductivity(result: Result, *, window: tuple[float, float] | None = None, ax: Axes | None = None) -> Figure:
    """Plot Re σ(Ω) of `result` along each axis within `window` = (low, high), and the bubble as a dashed line.

    It draws `result.transport` if the run has one that covers the window. It returns the Figure, new or that of `ax`.
    """
    omega, found = frequencies_in(window), result.transport
    if found is None or (omega is not None and not found.omega.min() <= omega[0] < omega[-1] <= found.omega.max()):
        options = result.input["settings"].get("transport", {})
        found = analysis.transport(result, **options | {"omega": omega})
    ax, order = axes_for(result, ax), np.argsort(found.omega)
    for i, name in _distinct_axes(np.einsum("wii->iw", found.conductivity)):
        label = f"{name}, with vertex corrections" if found.corrected else f"{name}, bubble"
        ax.plot(found.omega[order], found.conductivity[order, i, i], color=f"C{i}", label=label)
        if found.corrected:
            ax.plot(found.omega[order], found.bubble[order, i, i], "--", color=f"C{i}", lw=1, label=f"{name}, bubble")
    ax.set(xlabel=rf"$\Omega$ ({unit(result)})", ylabel=rf"Re $\sigma$ ({literal(found.units['conductivity'])})")
    ax.set(xlim=window or (found.omega.min(), max(found.omega.max(), result.temperature)), ylim=(0, None))
    legend(ax)
    return figure_of(ax)


def resistivity(scan: Any, *, x: str | None = None, ax: Axes | None = None) -> Figure:
    """Plot the resistivity of `scan`, or of a list of results, along each axis over the scanned parameter `x`.

    The bubble's is dashed, and dots mark the points with vertex corrections. The scale is logarithmic if the values are
    far apart. It returns the Figure, a new one or that of `ax`.
    """
    series = Series.of(scan)
    (x, apart), kept = series.axis(x), series.results
    found = {i: one.transport for i, one in enumerate(kept) if one and one.converged and one.transport}
    if not found:
        raise InputError("The resistivity needs converged runs with transport=True, or with a [transport] table.")
    ax, at, drawn = new_axes() if ax is None else ax, series.parameters[x], list[float]()
    for key, points in series.curves(apart).items():
        good = np.array(sorted(found.keys() & set(points), key=lambda i: at[i]), int)
        if not len(good):
            continue
        corrected = np.array([found[i].corrected for i in good])
        total = np.array([found[i].resistivity.diagonal() for i in good]).T
        bubble = np.array([found[i].resistivity_bubble.diagonal() for i in good]).T
        for i, name in _distinct_axes(bubble):
            label = ", ".join(filter(None, [name, series.entry(apart, key)]))
            (line,) = ax.plot(at[good], bubble[i], "o--", ms=4, mfc="none", lw=1, label=f"{label}, bubble")
            if corrected.any():
                values = np.where(corrected, total[i], np.nan)
                ax.plot(at[good], values, "o-", ms=4, color=line.get_color(), label=f"{label}, with vertex corrections")
            drawn += bubble[i].tolist()
    name = next(iter(found.values())).units["resistivity"]
    ax.set(xlabel=series.label(x), ylabel=rf"$\rho$ ({literal(name)})")
    ax.set(**{"yscale": "log"} if drawn and max(drawn) > 20 * min(drawn) else {"ylim": (0, None)})
    legend(ax)
    return figure_of(ax)


def _distinct_axes(curves: Array) -> Iterator[tuple[int, str]]:
    """The first of each set of equal `curves`[axis, point] that carry a current, with the names of the set."""
    same = [[np.allclose(one, other, rtol=1e-3, atol=0) for other in curves] for one in curves]
    for i, row in enumerate(same):
        if np.isfinite(curves[i]).any() and curves[i].any() and row.index(True) == i:
            yield i, ", ".join(2 * AXES[j] for j in np.flatnonzero(row))
