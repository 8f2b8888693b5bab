"""The quantities that a result offers as TRIQS's containers, in Python and in its archive."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..base.linalg import Array
from ..contract.lattice_result import LatticeResult
from ..errors import DataWarning, InputError, unknown
from ..formats import triqs_containers
from ..formats.labels import blocks_for
from ..model.bands import Bands
from ..model.model import Model

ARCHIVED_BYTES = 2**25  # in an archive, a lattice function gets as many frequencies as fit in this
BOSONIC_FREQUENCIES = 8


def archives_chi(model: Model, points: int) -> bool:
    """Whether an archive holds χ. Over all orbitals of a large cell it would cost more than the run itself."""
    return model.is_plain or 16 * max(points, 400) * model.n_orbitals**4 <= ARCHIVED_BYTES


@dataclass(frozen=True)
class Export:
    """One quantity: how to evaluate it at Matsubara indices, and on which mesh it lives."""

    evaluate: Callable[[LatticeResult, Array], Array]
    on_lattice: bool = False
    statistic: str = "Fermion"
    decays: bool = True
    channel: str = ""  # of a susceptibility over the orbitals

    def archived(self, lattice: LatticeResult) -> Array:
        """The values that an archive holds, in the order of a `MeshImFreq`."""
        if self.statistic == "Boson":
            return lattice.unchecked_chi(self.channel, [0]) if self.channel else lattice.unchecked_chi_spin([0])
        n_iw = min(self.n_iw(lattice), self._fitting(lattice)) if self.on_lattice else self.n_iw(lattice)
        return self.evaluate(lattice, np.arange(-n_iw, n_iw))

    def n_iw(self, lattice: LatticeResult) -> int:
        """The default number of non-negative frequencies. Fermionic ones reach the tail, which TRIQS's sums need."""
        if self.statistic == "Boson":
            return min(BOSONIC_FREQUENCIES, self._fitting(lattice))
        into_tail = int(lattice.basis.beta * lattice.basis.cutoff / np.pi) + 8
        return into_tail if self.on_lattice else max(1025, min(into_tail, 50_000))

    def frequency_bytes(self, lattice: LatticeResult) -> int:
        """The size of the values at one frequency."""
        points = lattice.mesh.size if self.on_lattice else 1
        return 16 * points * lattice.hoppings.n_orbitals ** (4 if self.statistic == "Boson" else 2)

    def _fitting(self, lattice: LatticeResult) -> int:
        return max(1, ARCHIVED_BYTES // (2 * self.frequency_bytes(lattice)))


EXPORTS = {
    "G_iw": Export(lambda lattice, n: lattice.impurity.green(n)),
    "G_loc_iw": Export(lambda lattice, n: _interpolated(lattice, n)),
    "Sigma_iw": Export(lambda lattice, n: lattice.impurity.sigma(n), decays=False),
    "Delta_iw": Export(lambda lattice, n: lattice.impurity.delta(n)),
    "G_wk": Export(lambda lattice, n: lattice.green(n), on_lattice=True),
    "Sigma_wk": Export(lambda lattice, n: lattice.sigma(n), on_lattice=True, decays=False),
    "chi_s_wq": Export(LatticeResult.chi_s, on_lattice=True, statistic="Boson", channel="s"),
    "chi_c_wq": Export(LatticeResult.chi_c, on_lattice=True, statistic="Boson", channel="c"),
    "chi_spin_wq": Export(LatticeResult.chi_spin, on_lattice=True, statistic="Boson"),
}


def _interpolated(lattice: LatticeResult, n: Array) -> Array:
    """The local G from its nodes. A sum over k at each of a thousand frequencies would cost more than the run."""
    return lattice.basis.fermion.evaluate(lattice.local_green_on_nodes, n)


def container(
    model: Model,
    lattice: LatticeResult,
    name: str,
    n_iw: int | None,
    mesh: Any,
    impurity: int | None,
    order: str | None,
) -> Any:
    """See `Result.to_triqs`."""
    export = _export(name)
    if order not in (None, "tprf"):
        raise InputError(f"order must be 'tprf', or None for our own; got {order!r}.")
    part = slice(None)
    if impurity is not None:
        if export.on_lattice or impurity not in range(len(model.impurities)):
            raise InputError(f"impurity must be from 0 to {len(model.impurities) - 1}, for a local function.")
        lattice, part = lattice.correlated, model.blocks[impurity]
    frequencies = _frequencies(export, lattice, name, n_iw, mesh)

    def values(n: Array) -> Array:
        found = export.evaluate(lattice, n)
        return found.swapaxes(-4, -3) if order == "tprf" and export.channel else found[..., part, part]

    if export.on_lattice:
        return triqs_containers.lattice_gf(frequencies, values, lattice.n_k, model.lattice.units)
    return triqs_containers.block_gf(frequencies, values, dict.fromkeys(blocks_for(model.lattice.spinors), slice(None)))


def in_solver_blocks(model: Model, lattice: LatticeResult, name: str, n_iw: int | None, mesh: Any) -> list[Any]:
    """See `Result.to_sumk`."""
    export, layout = _export(name), model.lattice.solver_blocks if isinstance(model.lattice, Bands) else None
    if layout is None:
        raise InputError("This result has no block structure of dft_tools: its model must come from read_dmft.")
    if export.on_lattice:
        raise InputError(f"dft_tools takes local functions, and {name} depends on momentum.")
    n_iw = layout.get("n_iw") if n_iw is None and mesh is None else n_iw
    frequencies, found = _frequencies(export, lattice.correlated, name, n_iw, mesh), []
    kinds = [impurity.kind for impurity in model.impurities]

    def values(kind: int, size: int, n: Array) -> Array:
        real = layout["kinds"][kind].get("real", np.eye(size))
        if kind in kinds:
            block = model.blocks[kinds.index(kind)]
            return real @ export.evaluate(lattice.correlated, n)[:, block, block] @ real.conj().T
        if name != "Sigma_iw":
            raise InputError(f"Shell {kind} has no interaction, and so no impurity with a {name}.")
        static = layout["kinds"][kind].get("static", np.zeros((size, size)))
        return np.tile(real @ static @ real.conj().T, (len(n), 1, 1))

    for kind, shell in enumerate(layout["kinds"]):
        blocks = dict(zip(shell["names"], shell["orbitals"], strict=True))
        own = partial(values, kind, 1 + max(map(max, blocks.values())))
        lowest = own(np.array([0]))[0]
        outside = np.abs(lowest)
        for orbitals in blocks.values():
            outside[np.ix_(orbitals, orbitals)] = 0
        if outside.max() > 0.01 * np.abs(lowest).max():
            message = f"{name} has elements of {outside.max():.2g} between the archive's blocks. They are left out."
            warnings.warn(message, DataWarning, stacklevel=3)
        found.append(triqs_containers.block_gf(frequencies, own, blocks))
    return found


def _export(name: str) -> Export:
    if name not in EXPORTS:
        raise unknown("quantity", name, EXPORTS)
    return EXPORTS[name]


def _frequencies(export: Export, lattice: LatticeResult, name: str, n_iw: int | None, mesh: Any) -> Any:
    n_iw = export.n_iw(lattice) if n_iw is None and mesh is None else n_iw
    mesh = triqs_containers.checked_mesh(lattice.basis.beta, export.statistic, n_iw, mesh)
    if not export.decays and not triqs_containers.holds_constant(mesh):
        raise InputError(
            f"{name} tends to its Hartree term, which a {type(mesh).__name__} cannot hold. "
            "Use a MeshImFreq or a MeshDLRImFreq."
        )
    triqs_containers.require_room(name, mesh, export.frequency_bytes(lattice))
    return mesh
