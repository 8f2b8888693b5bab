"""What all plots share: the figure, the units and the title."""

from collections.abc import Sequence
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..analysis import KPath, k_path
from ..base.linalg import Array
from ..errors import InputError
from ..loops.job import BOLTZMANN
from ..results.result import Result

LINE_STYLES = ("-", "--", ":", "-.")
MAPS: WeakKeyDictionary[Artist, tuple[str, Array, Array, Array]] = WeakKeyDictionary()  # the label, x, y and values
_NO_WIDTH = "\u200b"


def new_axes() -> Axes:
    """The figure is small, so that its text is large on a slide. It needs no display and no pyplot."""
    return Figure(figsize=(4.6, 3.5), dpi=160, layout="constrained").subplots()


def axes_for(result: Result, ax: Axes | None) -> Axes:
    """`ax`, or new axes with a title. Either way a result that did not converge is marked."""
    if ax is None:
        ax = new_axes()
        name, size = ("K", BOLTZMANN) if unit(result).lower() == "ev" else (unit(result), 1)
        ax.set_title(f"$T$ = {result.temperature / size:.4g} {name}, density {result.density:.3f}", fontsize="medium")
    if not result.converged:
        ax.text(0.5, 0.5, "not converged", transform=ax.transAxes, color="red", ha="center", fontsize="x-large")
    return ax


def figure_of(ax: Axes) -> Figure:
    return cast(Figure, ax.figure.figure)


def literal(text: object) -> str:
    """A user's text, in which matplotlib must not take $ for the start of a formula."""
    return str(text).replace("$", r"\$")


def legend_entry(text: object) -> str:
    """A user's text as the label of a curve. A legend leaves out those that start with _."""
    return _NO_WIDTH * str(text).startswith("_") + literal(text)


def legend(ax: Axes) -> None:
    crowded = len(ax.get_legend_handles_labels()[1]) > 3
    for text in ax.legend(frameon=crowded, edgecolor="none", fontsize="x-small" if crowded else "small").get_texts():
        text.set_text(text.get_text().removeprefix(_NO_WIDTH))


def unit(result: Result) -> str:
    return literal(result.model.lattice.energy_unit)


def colour_map(ax: Axes, x: Array, y: Array, values: Array, label: str, **style: Any) -> None:
    """`values`[x, y] with a colour bar."""
    image = ax.pcolormesh(x, y, values.T, shading="nearest", rasterized=True, **style)
    MAPS[image] = label, x, y, values
    ticks = None if style.get("norm") == "log" else MaxNLocator(5, steps=[1, 2, 5, 10])
    ax.figure.colorbar(image, ax=ax, label=label, ticks=ticks)


def as_path(result: Result, path: KPath | str | Sequence[str] | None) -> KPath:
    return path if isinstance(path, KPath) else k_path(result, path)


def intensity_map(
    result: Result, ax: Axes | None, path: KPath, omega: Array, values: Array, label: str, symbol: str
) -> Figure:
    """`values`[ω, point] along a path, with colours that show weak features too."""
    ax, norm = axes_for(result, ax), PowerNorm(0.6, vmin=0, vmax=max(np.percentile(values, 99.7), 1e-300))
    colour_map(ax, path.distance, omega, values.T, label, cmap="magma", norm=norm)
    if omega[0] < 0:
        ax.axhline(0, color="w", linewidth=0.5, linestyle=":")
    path_axes(ax, path, symbol)
    ax.set(ylim=omega[[0, -1]], ylabel=rf"$\omega$ ({unit(result)})")
    return figure_of(ax)


def path_axes(ax: Axes, path: KPath, symbol: str) -> None:
    """The horizontal axis of a plot along a path."""
    ax.set_xticks(path.ticks, [literal(label) for label in path.labels])
    lowered = False
    for label, gap in zip(ax.get_xticklabels()[1:], np.diff(path.ticks), strict=True):
        if lowered := not lowered and gap < 0.07 * path.ticks[-1]:  # it would run into the one before
            label.set_y(-0.055)
    ax.set(xlim=path.ticks[[0, -1]], xlabel=f"${symbol}$")
    if ax.lines and not ax.collections:
        ax.grid(axis="x", color="0.9")


def distinct(
    result: Result, curves: Array, groups: Sequence[Sequence[int]] | None = None, most: int | None = None
) -> dict[int, str]:
    """The first of each set of equal `curves`, with words for the orbitals of the set. Zero curves are left out.

    Each curve belongs to one orbital, or to one of the `groups` of orbitals. Only the first `most` sets are kept.
    """
    groups = groups or [[a] for a in range(len(curves))]
    sets: dict[int, list[int]] = {}
    tolerance = 1e-3 * np.abs(curves).max()
    for a in (a for a, curve in enumerate(curves) if np.abs(curve).max() >= 1e-6 * tolerance):
        first = next((b for b in sets if np.abs(curves[a] - curves[b]).max() <= tolerance), a)
        sets.setdefault(first, []).extend(groups[a])
    if [len(members) for members in sets.values()] == [sum(map(len, groups))]:
        return {0: ""}
    return {a: _orbitals(sorted(members), result.model.lattice.spinors) for a, members in list(sets.items())[:most]}


def _orbitals(members: list[int], spinors: bool) -> str:
    if spinors:
        up, down = ([a // 2 for a in members if a % 2 == spin] for spin in (0, 1))
        parts = [(up, "")] if up == down else [(up, " ↑"), (down, " ↓")]
        return "; ".join(_orbitals(own, False) + arrow for own, arrow in parts if own)
    in_a_row = len(members) > 2 and members[-1] - members[0] == len(members) - 1
    listed = f"{members[0]}–{members[-1]}" if in_a_row else ", ".join(map(str, members))
    return f"orbital{'s' * (len(members) > 1)} {listed}"


def frequencies_in(window: tuple[float, float] | None) -> Array | None:
    """The real frequencies of a plot; None leaves the choice to the continuation."""
    if window is None:
        return None
    if np.shape(window) != (2,) or np.asarray(window).dtype.kind not in "iuf" or not 0 < window[1] - window[0] < np.inf:
        raise InputError(f"window must be two frequencies, the lower one first; got {window!r}.")
    return np.linspace(window[0], window[1], 601)
