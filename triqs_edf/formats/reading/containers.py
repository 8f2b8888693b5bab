"""What is read from an archive: arrays with their meshes, and operators as lists of terms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import spherical_jn

from ...base.basis import as_indices
from ...base.linalg import Array, along_first
from ...errors import InputError

Monomial = tuple[tuple[bool, tuple[str | int, ...]], ...]


@dataclass(frozen=True, eq=False)
class Mesh:
    """One axis of a function.

    `kind` is TRIQS's name without "Mesh", such as "ImFreq", or "Plain" for the first axis of a bare array.
    `points` holds Matsubara indices, times, real frequencies, DLR poles, Legendre orders or, for a lattice
    mesh, the integer coordinates of each point. The three DLR kinds also carry their `poles`, as energies.
    """

    kind: str
    points: Array
    beta: float | None = None
    statistic: str | None = None  # "Fermion" or "Boson"
    poles: Array | None = None

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        facts = [f"{len(self)} points"]
        if self.points.ndim == 2:
            facts = ["×".join(str(size) for size in self.points.max(axis=0) + 1)]
        elif self.kind == "ImFreq":
            facts = [f"n = {self.points[0]}…{self.points[-1]}"]
        facts += [self.statistic] if self.statistic else []
        facts += [f"beta = {self.beta:g}"] if self.beta else []
        return f"Mesh{self.kind}({', '.join(facts)})"

    def frequency(self, indices: Array) -> Array:
        """iω_n or iν_m at these indices."""
        assert self.beta is not None
        return 1j * np.pi / self.beta * (2 * indices + (self.statistic == "Fermion"))


@dataclass(frozen=True, eq=False)
class GfData:
    """A function as stored: `data` has one axis for each of `meshes`, then the axes of the target."""

    meshes: tuple[Mesh, ...]
    data: Array

    def __repr__(self) -> str:
        return f"Gf on {' × '.join(map(repr, self.meshes))}, target {self.target_shape}"

    def __array__(self, dtype: object = None, copy: object = None) -> Array:
        return np.array(self.data, dtype=dtype)  # type: ignore[call-overload]

    @property
    def mesh(self) -> Mesh:
        """The first mesh."""
        return self.meshes[0]

    @property
    def beta(self) -> float | None:
        """The inverse temperature, where the file gives one."""
        return next((mesh.beta for mesh in self.meshes if mesh.beta), None)

    @property
    def target_shape(self) -> tuple[int, ...]:
        """The shape of the value at one point."""
        return self.data.shape[len(self.meshes) :]

    def __call__(self, indices: ArrayLike) -> Array:
        """The values [n, ...] at these Matsubara indices of the first mesh.

        A positive-only mesh is mirrored by f(−iω) = f(iω)†. DLR and Legendre meshes give any index.
        """
        wanted, mesh = as_indices(indices), self.mesh
        if mesh.kind == "ImFreq":
            return self._stored(wanted)
        if mesh.kind == "Legendre":
            return along_first(_legendre_kernel(mesh, wanted), self.data)
        if mesh.poles is not None:
            return along_first(_pole_kernel(mesh, wanted), self._dlr_coefficients())
        raise InputError(f"A function on {mesh!r} has no values at Matsubara indices; use its `data`.")

    def _stored(self, wanted: Array) -> Array:
        mesh = self.mesh
        mirrored = (wanted < 0) & (mesh.points[0] == 0) & (len(self.meshes) == 1)
        rows = np.where(mirrored, -wanted - (mesh.statistic == "Fermion"), wanted) - mesh.points[0]
        outside = (rows < 0) | (rows >= len(mesh))
        if outside.any() or (mirrored.any() and len(self.target_shape) > 2):
            raise InputError(f"Matsubara index {wanted[outside | mirrored][0]} lies outside {mesh!r}.")
        values = self.data[rows]
        if mirrored.any():
            values[mirrored] = values[mirrored].conj().transpose(0, *range(values.ndim - 1, 0, -1))
        return values

    def _dlr_coefficients(self) -> Array:
        mesh = self.mesh
        if mesh.kind == "DLR":
            return self.data
        kernel = _pole_kernel(mesh, mesh.points) if mesh.kind == "DLRImFreq" else _time_kernel(mesh)
        scale = 1 / np.abs(kernel).max(axis=1, keepdims=True)
        flat = self.data.reshape(len(mesh), -1)
        coefficients = np.linalg.lstsq(scale * kernel, scale * flat, rcond=1e-15)[0]
        return coefficients.reshape(-1, *self.data.shape[1:])


class BlockGfData(Mapping[str, GfData]):
    """The blocks of a `BlockGf` by name, in their stored order. A `Block2Gf` has names like "up_down"."""

    def __init__(self, blocks: Mapping[str, GfData]) -> None:
        self._blocks = dict(blocks)

    def __getitem__(self, name: str) -> GfData:
        if name not in self._blocks:
            raise KeyError(f"No block {name!r}. The blocks are: {', '.join(self._blocks)}.")
        return self._blocks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def __repr__(self) -> str:
        sizes = (f"{name} {'×'.join(map(str, g.target_shape)) or 'scalar'}" for name, g in self.items())
        meshes = next((" × ".join(map(repr, g.meshes)) for g in self.values()), "no mesh")
        return f"BlockGf [{', '.join(sizes)}] on {meshes}"

    @property
    def beta(self) -> float | None:
        """The inverse temperature."""
        return next((g.beta for g in self.values()), None)


@dataclass(frozen=True)
class OperatorData:
    """A many-body operator. Like TRIQS's, it iterates as (((is_dagger, indices), ...), coefficient)."""

    terms: tuple[tuple[Monomial, complex], ...]

    def __iter__(self) -> Iterator[tuple[Monomial, complex]]:
        return iter(self.terms)


def _pole_kernel(mesh: Mesh, indices: Array) -> Array:
    """The Fourier transform of `_time_kernel`: 1/(iω − x), times tanh(βx/2) for bosons."""
    assert mesh.poles is not None and mesh.beta is not None
    weight = 1 if mesh.statistic == "Fermion" else np.tanh(mesh.beta * mesh.poles / 2)
    return weight / (mesh.frequency(indices)[:, None] - mesh.poles)


def _time_kernel(mesh: Mesh) -> Array:
    """−e^{−τx} / (1 + e^{−βx}) at the times of the mesh."""
    assert mesh.poles is not None and mesh.beta is not None
    return -np.exp(-np.outer(mesh.points, mesh.poles) - np.logaddexp(0, -mesh.beta * mesh.poles))


def _legendre_kernel(mesh: Mesh, indices: Array) -> Array:
    """∫ dτ e^{iωτ} √(2l + 1) P_l(2τ/β − 1) / β = √(2l + 1) e^{iωβ/2} i^l j_l(ωβ/2)."""
    assert mesh.beta is not None
    phase, order = (mesh.frequency(indices).imag * mesh.beta / 2)[:, None], mesh.points
    turn = np.where(phase < 0, -1j, 1j) ** order
    return np.sqrt(2 * order + 1) * np.exp(1j * phase) * turn * spherical_jn(order, np.abs(phase))
