"""Plots of how a run went, and of a series of runs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from ..errors import InputError
from .canvas import axes_for, figure_of, legend, legend_entry, new_axes, temperature, temperature_unit, unit

if TYPE_CHECKING:
    from ..results.result import Result


def convergence(result: Result, *, ax: Axes | None = None) -> Figure:
    """The residual of every iteration, in the order in which they ran."""
    if not result.history:
        raise InputError("This result has no iterations to plot.")
    ax = axes_for(result, ax)
    for stage in dict.fromkeys(step.stage for step in result.history):
        steps = [(i, max(step.residual, 1e-16)) for i, step in enumerate(result.history, 1) if step.stage == stage]
        ax.semilogy(*zip(*steps, strict=True), "o", markersize=4, label=stage)
    ax.axhline(result.input["settings"]["tolerance"], color="0.5", linestyle=":", label="tolerance")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="iteration", ylabel="residual")
    ax.legend(frameon=False, fontsize="small")
    return figure_of(ax)


def alpha_s(scan: Any, *, ax: Axes | None = None, **style: Any) -> Figure:
    """α_s of a scan, or of a list of results, over whichever of T, density and U varies.

    Points that did not converge are crosses off the line. Other keywords go to matplotlib's `plot`.
    """
    results = [r for r in getattr(scan, "results", scan) if r is not None and r.alpha_s is not None]
    if not results:
        raise InputError("No point of this scan has an α_s; it needs runs with an extension.")
    label, x = _varied(results)
    points = sorted(zip(x, results, strict=True), key=lambda point: point[0])
    good, bad = ([(at, r.alpha_s) for at, r in points if r.converged == wanted] for wanted in (True, False))
    ax = new_axes() if ax is None else ax
    if "label" in style:
        style["label"] = _formula_or_text(str(style["label"]))
    if good:
        ax.plot(*zip(*good, strict=True), **{"marker": "o", "markersize": 4, **style})
    if bad:
        ax.plot(*zip(*bad, strict=True), "x", color="red", label="not converged")
    ax.axhline(1, color="0.8", linewidth=0.8, zorder=0)
    ax.set(xlabel=label, ylabel=r"$\alpha_s$")
    if bad or "label" in style:
        legend(ax)
    return figure_of(ax)


def _formula_or_text(label: str) -> str:
    """matplotlib's own keyword keeps its formulas, such as "$U = 4$". What it would hide or fail on stays text."""
    try:
        MathTextParser("path").parse(label)
    except ValueError:
        return legend_entry(label)
    return legend_entry(label) if label.startswith("_") else label


def _varied(results: list[Result]) -> tuple[str, list[float]]:
    """The label and the values of the first parameter that differs among the results."""
    energy = unit(results[0])
    candidates: dict[str, list[Any]] = {
        f"$T$ ({temperature_unit(results[0])})": [temperature(r) for r in results],
        "density": [r.model.density for r in results],
        f"$U$ ({energy})": [r.model.interaction.tensor[0, 0, 0, 0].real for r in results],
        rf"$\mu$ ({energy})": [r.model.mu for r in results],
    }
    varied = (item for item in candidates.items() if len(set(item[1])) > 1 and None not in item[1])
    return next(varied, next(iter(candidates.items())))
