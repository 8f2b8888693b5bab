"""Matsubara functions along a path through the zone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis import KPath, sigma_at
from ..base.options import integer
from ..model import zone
from ..results.result import Result
from .canvas import as_path, axes_for, distinct, figure_of, legend, path_axes, unit
from .matsubara import leading_susceptibility


def self_energy_path(
    result: Result, path: KPath | str | Sequence[str] | None = None, *, n: int = 0, ax: Axes | None = None
) -> Figure:
    """Plot Im Σ_aa(k, iω_n) of `result` at the index `n`, and its real part less the average over the zone.

    `path` is a `k_path` or its corners, such as "G X M G". Orbitals with the same Σ share a colour, and the first five
    sets are shown. The largest |Σ_ab| between two orbitals is dotted. It returns the Figure, a new one or that of `ax`.
    """
    path = as_path(result, path)
    sigma = sigma_at(result, path, [integer("n", n)])[0]
    size = sigma.shape[-1]
    average = result.lattice.sigma([n]).reshape(-1, size, size).mean(axis=0)
    ax = axes_for(result, ax)
    for colour, (a, name) in enumerate(distinct(result, np.einsum("kaa->ak", sigma), most=5).items()):
        ax.plot(path.distance, sigma[:, a, a].imag, color=f"C{colour}", label=", ".join(filter(None, ["Im", name])))
        label = None if colour else "Re, less its average"
        ax.plot(path.distance, (sigma[:, a, a] - average[a, a]).real, "--", color=f"C{colour}", label=label)
    between = np.abs(sigma * (1 - np.eye(size))).max(axis=(1, 2))
    if between.max() > 0.02 * np.abs(sigma - average).max() + 1e-12:
        ax.plot(path.distance, between, ":", color="k", label="off the diagonal")
    path_axes(ax, path, "k")
    ax.set_ylabel(rf"$\Sigma(k, i\omega_{{{n}}})$ ({unit(result)})")
    legend(ax)
    return figure_of(ax)


def susceptibility_path(
    result: Result,
    path: KPath | str | Sequence[str] | None = None,
    channel: str = "s",
    *,
    m: int = 0,
    ax: Axes | None = None,
) -> Figure:
    """Plot the largest eigenvalue of χ(q, iν_m)_aa,bb of `result` along `path`, a `k_path` or its corners.

    `channel` and `m` are as in `susceptibility`. The dots are points of the mesh. The line is the Fourier series of log
    χ, which stays positive beside a sharp peak. It returns the Figure, a new one or that of `ax`.
    """
    path = as_path(result, path)
    chi, label = leading_susceptibility(result, channel, m)
    positive = chi.min() > 1e-6 * chi.max()
    vectors, weights = zone.shortest_images(chi.shape, zone.cell(result.model.lattice))
    series = np.fft.fftn(np.log(chi) if positive else chi, norm="forward")[tuple((vectors % chi.shape).T)]
    line = (np.exp(1j * path.k @ vectors.T) @ (weights * series)).real
    ax = axes_for(result, ax)
    ax.plot(path.distance, np.exp(line) if positive else line)
    distance, indices = _mesh_points(path, chi.shape)
    ax.plot(distance, chi[tuple(indices.T)], "o", color="C0", markersize=3)
    path_axes(ax, path, "q")
    ax.set(ylabel=label, ylim=(0 if positive else None, None))
    return figure_of(ax)


def _mesh_points(path: KPath, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The distance and the indices of the points of the mesh that lie on the path."""
    ends = path.k[np.abs(path.distance[:, None] - path.ticks).argmin(axis=0)] * shape / (2 * np.pi)
    distances, indices = [], []
    for start, end, near, far in zip(ends, ends[1:], path.ticks, path.ticks[1:], strict=False):
        axis = np.abs(end - start).argmax()
        low, high = sorted((start[axis], end[axis]))
        share = (np.arange(np.ceil(low - 1e-6), high + 1e-6) - start[axis]) / (end - start)[axis]
        points = start + share[:, None] * (end - start)
        on_mesh = np.abs(points - np.rint(points)).max(axis=1) < 1e-6
        distances.append(near + (far - near) * share[on_mesh])
        indices.append(np.rint(points[on_mesh]).astype(int) % shape)
    return np.concatenate(distances), np.concatenate(indices)
