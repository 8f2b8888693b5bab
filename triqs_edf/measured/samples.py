"""One shape for fermionic Matsubara data, whatever container they came in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.linalg import Array, dagger
from ..errors import InputError
from ..formats.labels import SPINS, by_spin, holds_both
from ..formats.reading import GfData, Mesh
from ..formats.triqs_containers import plain_gf
from ..formats.triqs_modules import is_triqs


@dataclass(frozen=True, eq=False)
class Samples:
    """`spins[s, n, a, b]` at the ascending Matsubara indices `index` ≥ 0, for one spin or for both."""

    beta: float
    index: Array
    spins: Array
    mesh: str = "Plain"  # the kind of mesh that they came on

    @property
    def compact(self) -> bool:
        """Whether that mesh is made for functions that decay."""
        return self.mesh not in ("Plain", "ImFreq")

    @property
    def holds_constant(self) -> bool:
        """Whether it can hold a constant all the same."""
        return not self.compact or self.mesh == "DLRImFreq"

    @property
    def values(self) -> Array:
        """The average over spin, [n, a, b]."""
        return self.spins.mean(axis=0)


def samples_of(
    source: Any, name: str, *, beta: float | None, n_orbitals: int | None = None, spinors: bool = False
) -> Samples:
    """Merge the blocks of `source` and fold the negative frequencies onto the positive ones.

    `source` is a TRIQS Gf or BlockGf, what `read_gf` returns, an array [n] or [n, a, b], or a dictionary of
    those by block name. An array starts at n = 0, or runs over n = −N…N−1. `name` appears in errors.
    The data must agree with `beta` and `n_orbitals`, where those are given. The `values` returned are [n, a, b].
    With `spinors` they are over the indices 2a + σ, from one such block, or from blocks of each spin.
    """
    source = plain_gf(source) if is_triqs(source) else source
    given = source if isinstance(source, Mapping) else {SPINS[0]: source}
    if not given:
        raise InputError(f"{name} has no blocks.")
    blocks = {str(key): _as_gf(block, name) for key, block in given.items()}
    beta = common_beta([block.beta for block in blocks.values()], beta, name)
    folded = {key: _folded(block, name) for key, block in blocks.items()}
    index = next(iter(folded.values()))[0]
    if not all(np.array_equal(index, other) for other, _ in folded.values()):
        raise InputError(f"The blocks of {name} are on different meshes.")
    names = [list(blocks)] if spinors and all(map(holds_both, blocks)) else by_spin(list(blocks))
    spins = [block_diagonal([folded[key][1] for key in keys]) for keys in names]
    if spins[0].shape != spins[-1].shape:
        raise InputError(f"The two spins of {name} have blocks of different sizes.")
    if spinors and len(spins) == 2:
        spins = [np.kron(spins[0], np.diag([1, 0])) + np.kron(spins[1], np.diag([0, 1]))]
    if spinors and n_orbitals not in (None, size := spins[0].shape[-1]):
        raise InputError(f"The model has {n_orbitals} spinors, and {name} has {size}. Give it for both spins.")
    _check_orbitals(spins[0].shape[-1], n_orbitals, list(blocks), name)
    return Samples(beta, index, np.array(spins), next(iter(blocks.values())).mesh.kind)


def common_beta(stored: list[float | None], beta: float | None, name: str) -> float:
    """The β of the data, which must agree with `beta` where both are known."""
    known = [value for value in (*stored, beta) if value is not None]
    if not known:
        raise InputError(f"{name} is a plain array with no mesh, so give beta= or temperature=.")
    if max(known) - min(known) > 1e-5 * max(known):
        other = max(known, key=lambda value: abs(value - known[0]))
        raise InputError(f"beta does not match: {name} has beta = {known[0]:.8g}, the rest has {other:.8g}.")
    return float(known[0])


def _as_gf(block: Any, name: str) -> GfData:
    block = plain_gf(block) if is_triqs(block) else block
    if not isinstance(block, GfData):
        try:
            data = np.asarray(block)
        except ValueError:
            data = np.array(None)
        if data.ndim == 0 or data.dtype.kind not in "iufc":
            raise InputError(f"{name} must be a Gf, a BlockGf, an array or from read_gf; got {type(block).__name__}.")
        block = GfData((Mesh("Plain", np.arange(len(data))),), data)
    shape, mesh = block.target_shape, block.mesh
    if len(block.meshes) > 1 or mesh.kind not in (
        "Plain",
        "ImFreq",
        "Legendre",
        "DLR",
        "DLRImFreq",
        "DLRImTime",
    ):
        raise InputError(f"{name} must be a local function of Matsubara frequency; got a {block!r}.")
    if mesh.statistic == "Boson":
        raise InputError(f"{name} must be fermionic; its mesh is bosonic.")
    if shape != () and (len(shape) != 2 or shape[0] != shape[1]):
        raise InputError(f"{name} must have the shape [n] or [n, a, a]; got {block.data.shape}.")
    if block.data.size == 0 or not np.isfinite(block.data).all():
        raise InputError(f"{name} is empty, or holds NaN or infinite values.")
    return block


def _folded(block: GfData, name: str) -> tuple[Array, Array]:
    """Indices ≥ 0 and the values there, averaged with f(−iω)† where that is stored too."""
    mesh, size = block.mesh, (block.target_shape or (1,))[0]
    if mesh.kind in ("Plain", "ImFreq", "DLRImFreq"):
        values = block.data.reshape(-1, size, size).astype(complex)
        index = mesh.points - (len(values) // 2 if mesh.kind == "Plain" and _two_sided(values) else 0)
    else:
        reach = len(mesh) ** 2 if mesh.poles is None else np.abs(mesh.poles).max() * (mesh.beta or 0)
        index = np.union1d(np.arange(32), np.geomspace(32, max(reach, 256), 80).astype(int))
        values = block(index).reshape(-1, size, size)
    values = np.where((index < 0)[:, None, None], dagger(values), values)
    positive, rows, count = np.unique(np.maximum(index, -1 - index), return_inverse=True, return_counts=True)
    total = np.zeros((len(positive), size, size), complex)
    np.add.at(total, rows, values)
    mean = total / count[:, None, None]
    low = rows < 3
    if np.abs(values[low] - mean[rows[low]]).max() > 0.1 * np.abs(mean[:3]).max():
        raise InputError(f"{name} breaks f(−iω) = f(iω)†: are its negative frequencies filled in?")
    return positive, mean


def _two_sided(values: Array) -> bool:
    """Whether a bare array runs over n = −N…N−1: then f(−iω) = f(iω)† holds about its middle."""
    half = len(values) // 2
    if len(values) % 2:
        return False
    above, below = values[half : half + 3], values[:half][::-1][:3]
    return bool(np.linalg.norm(above - dagger(below)) < 0.1 * np.linalg.norm(above - below))


def block_diagonal(blocks: list[Array]) -> Array:
    """Stacks [n, a, b] along the diagonal of one stack."""
    edges = np.cumsum([0, *(block.shape[-1] for block in blocks)])
    whole = np.zeros((len(blocks[0]), edges[-1], edges[-1]), complex)
    for block, start, end in zip(blocks, edges, edges[1:], strict=False):
        whole[:, start:end, start:end] = block
    return whole


def _check_orbitals(found: int, wanted: int | None, keys: list[str], name: str) -> None:
    if wanted is None or found == wanted:
        return
    message = f"The orbital count does not match: {name} has {found} for each spin, the model has {wanted}."
    if len(keys) == 1 and found == 2 * wanted:
        message += " If its one block holds both spins, as with spin-orbit coupling, the lattice needs spinors too."
    elif found < wanted:
        message += ' To repeat a block for equivalent orbitals, pass {"up_0": block, "up_1": block, ...}.'
    raise InputError(message)
