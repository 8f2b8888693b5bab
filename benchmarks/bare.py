"""The transforms, matrix products and solves of one EDF iteration, with nothing between them.

They act on random arrays of the true shapes, after symmetry, with the package's own small-matrix kernels.
Left out: the symmetry's gathers, packing, sums, eigenvalues, the mixing and all bookkeeping.
"""

from __future__ import annotations

import timeit
from collections.abc import Callable
from functools import partial
from math import prod

import numpy as np
import scipy.fft

import triqs_edf as edf
from triqs_edf.base.linalg import Array, inv, mul, solve
from triqs_edf.base.parallel import Team
from triqs_edf.grids.fourier import Transform, chunks
from triqs_edf.grids.fourier.even import EvenTransform
from triqs_edf.grids.grid import Grid
from triqs_edf.grids.pairs import Pairs

RANDOM = np.random.default_rng(0)


def seconds(work: Callable[[], object]) -> float:
    timer = timeit.Timer(work)
    number = max(1, int(0.01 / timer.timeit(1)))
    return min(timer.repeat(5, number)) / number


def matrices(*shape: int, real: bool = False) -> Array:
    return RANDOM.normal(size=shape) if real else RANDOM.normal(size=(*shape, 2)).view(complex)[..., 0]


def in_pieces(count: int, shape: tuple[int, ...], work: Callable[[Array], object], real: bool = False) -> float:
    """The time for `count` arrays of `shape`, scaled up from a piece that fits in the cache."""
    piece = next(chunks(count, prod(shape))).stop
    return seconds(partial(work, matrices(piece, *shape, real=real))) * count / piece


def one_transform(grid: Grid, transform: Transform) -> float:
    """Between frequency and time, and between k and R."""
    times, mesh = len(grid.basis.tau), grid.mesh
    square = matrices(times, times, real=True)
    total = in_pieces(len(mesh) * transform.width, (times,), lambda x: square @ x.reshape(times, -1), real=True)
    if isinstance(transform, EvenTransform):
        cosines = partial(transform._sums_from_space, first=0, count=len(mesh.shape))
        corner = tuple(size // 2 + 1 for size in mesh.shape)
        return total + in_pieces(times * transform._rows, corner, cosines, real=True)
    fft = partial(scipy.fft.rfftn, axes=range(1, 1 + len(mesh.shape)))
    return total + in_pieces(times * transform._rows, mesh.shape, fft, real=True)


def ladder_kernels(x: Array) -> Array:
    gamma = x[:, :1]
    return mul(gamma, solve(x, mul(x, gamma)))


def bare_iteration(result: edf.Result) -> float:
    """Seconds."""
    assert isinstance(result.vertex, edf.SeparableVertex)
    grid = Grid(result.model.lattice, result.lattice.mesh, result.lattice.basis, Team.alone())
    pairs = Pairs(grid, [result.vertex.gamma(r) for r in "cs"])
    size, points, nodes = grid.n_orbitals, len(grid.mesh), len(grid.basis.n) // 2
    total = 3 * one_transform(grid, grid.transform) + 2 * one_transform(grid, pairs.transform)

    local = matrices(1, size**2, size**2)
    total += in_pieces(nodes, (points, size, size), lambda x: mul(x, inv(mul(x, x))))  # Dyson's equation
    total += 3 * in_pieces(nodes, (points, size**2), lambda x: mul(x, local))  # the factors C
    real = pairs.transform.dtype is float
    collect = np.ones((pairs.transform.width, size**2), pairs.transform.dtype)
    in_time = 2 * nodes, (len(grid.mesh.r.points), pairs.transform.width)
    total += in_pieces(*in_time, lambda x: (x * x, mul(x * x, collect)), real)  # the bubble, and V G
    for block in pairs.blocks:
        total += 2 * in_pieces(nodes + 1, (points, len(block), len(block)), ladder_kernels)
    return total
