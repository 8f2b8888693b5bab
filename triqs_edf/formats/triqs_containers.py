"""TRIQS's containers to arrays, and back."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.free_memory import free_to_this_process
from ..base.linalg import Array
from ..base.options import integer
from ..errors import BasisWarning, InputError
from .labels import blocks_for
from .reading import BlockGfData, GfData, Mesh
from .triqs_modules import gf_module, is_triqs, require

Values = Callable[[Array], Array]  # of a function at Matsubara indices, which go on the first axis

_MESHES = ("MeshImFreq", "MeshDLRImFreq", "MeshDLR", "MeshDLRImTime")
_PIECE_BYTES = 2**25  # evaluated at once


def hoppings_of(tb_lattice: Any) -> tuple[dict[tuple[int, ...], Array], Array, list[str]]:
    """Of a `TBLattice`: R → H(R), with H(k) = Σ_R e^{ik·R} H(R); the lattice vectors as rows; the orbitals' names.

    A chain gets a second axis, along which nothing hops.
    """
    require("triqs.lattice", "Reading a TBLattice", "Without TRIQS, use lattices.from_hoppings.")
    if not (is_triqs(tb_lattice) and hasattr(tb_lattice, "hoppings")):
        raise InputError(f"Expected a TRIQS TBLattice; got {type(tb_lattice).__name__}.")
    given, units = tb_lattice.ndim, np.array(tb_lattice.units, float)
    size = max(given, 2)
    hoppings = {(*map(int, r[:given]), 0)[:size]: np.array(h) for r, h in tb_lattice.hoppings.items()}
    return hoppings, np.linalg.norm(units[0]) * np.eye(2) if given == 1 else units, list(tb_lattice.orbital_names)


def positions_of(tb_lattice: Any) -> Array | None:
    """Those of its orbitals, [a, 3] in lattice coordinates. Zeros for all are a placeholder, and give None."""
    found, size = np.array(tb_lattice.orbital_positions, float), tb_lattice.ndim
    if hasattr(tb_lattice, "cluster_sites"):  # a TBSuperLattice has added Cartesian vectors to the small cell's
        sites = np.array(list(tb_lattice.cluster_sites()))[:, :size]
        inverse = np.linalg.inv(tb_lattice._M.T)  # its public ways to the supercell's vectors fail in TRIQS 3.3
        sites = np.tile(sites, (len(found) // len(sites), 1))
        shifts = sites @ inverse @ np.array(tb_lattice.units)
        found[:, : shifts.shape[1]] -= shifts
        found[:, :size] = (found[:, :size] + sites) @ inverse
    return found if np.abs(found).max() > 1e-12 else None


def checked_mesh(beta: float, statistic: str, n_iw: int | None, mesh: Any) -> Any:
    """The user's `mesh`, or a `MeshImFreq` with `n_iw` non-negative frequencies."""
    gf = gf_module("A Gf")
    if mesh is None:
        if integer("n_iw", n_iw) < 1:
            raise InputError(f"n_iw must be at least 1; got {n_iw}.")
        return gf.MeshImFreq(beta=float(beta), statistic=statistic, n_iw=integer("n_iw", n_iw))
    if n_iw is not None:
        raise InputError("Give either n_iw or mesh, not both.")
    if not is_triqs(mesh) or type(mesh).__name__ not in _MESHES:
        raise InputError(f"mesh must be one of TRIQS's {', '.join(_MESHES)}; got a {type(mesh).__name__}.")
    if abs(mesh.beta - beta) > 1e-8 * beta or str(mesh.statistic) != statistic:
        raise InputError(
            f"The mesh needs beta = {beta:.10g} and the statistic {statistic}; it has {mesh.beta:.10g} and "
            f"{mesh.statistic}."
        )
    return mesh


def holds_constant(mesh: Any) -> bool:
    """Whether a function on this mesh may tend to a constant."""
    return type(mesh).__name__.endswith("ImFreq")


def require_room(name: str, mesh: Any, frequency_bytes: int) -> None:
    """Refuse a function that does not fit in memory."""
    if (needed := len(mesh) * frequency_bytes) > free_to_this_process() / 2:
        raise InputError(
            f"{name} on {len(mesh)} frequencies needs {needed / 1e9:.1f} GB, too much for the free memory. Ask "
            "to_triqs for a mesh=MeshDLRImFreq(...), which is far smaller, or for fewer frequencies with n_iw=."
        )


def block_gf(mesh: Any, values: Values, blocks: Mapping[str, slice | Array]) -> Any:
    """A `BlockGf` of the function `values`(n)[n, a, b]. `blocks` has the orbitals of each block, by its name."""
    gf, whole = gf_module("A BlockGf"), _sampled(mesh, values)
    parts = [gf.Gf(mesh=mesh, data=np.array(whole[:, own][:, :, own], order="C")) for own in blocks.values()]
    return gf.BlockGf(name_list=list(blocks), block_list=parts, make_copies=False)


def real_block_gf(omega: Array, values: Array, over_k: bool, point: int | None, spinors: bool) -> Any:
    """A `BlockGf` on a `MeshReFreq`, from values[ω, a, b], or from one `point` of values[ω, k, a, b]."""
    gf, count = gf_module("A BlockGf"), values.shape[1] if over_k else 1
    if len(omega) < 2 or omega[1] <= omega[0] or np.ptp(np.diff(omega)) > 1e-6 * (omega[1] - omega[0]):
        raise InputError("TRIQS's real mesh needs two or more ascending, evenly spaced frequencies.")
    if (point is None and count > 1) or (point or 0) not in range(count):
        raise InputError(f"point must be the number of one k, from 0 to {count - 1}; got {point!r}.")
    mesh = gf.MeshReFreq(window=(omega[0], omega[-1]), n_w=len(omega))
    names = blocks_for(spinors)
    blocks = [gf.Gf(mesh=mesh, data=np.array(values[:, point or 0] if over_k else values, complex)) for _ in names]
    return gf.BlockGf(name_list=list(names), block_list=blocks, make_copies=False)


def lattice_gf(mesh: Any, values: Values, n_k: tuple[int, ...], units: ArrayLike) -> Any:
    """A `Gf` on `mesh` × MeshBrZone, of the function `values`(n)[n, *n_k, a, b, (c, d)].

    `units` holds the lattice vectors as rows.
    """
    gf, lattice, data = gf_module("A Gf"), require("triqs.lattice", "A Gf"), _sampled(mesh, values)
    target = data.shape[1 + len(n_k) :]
    bravais = lattice.BravaisLattice(np.array(units, float, order="C"), [(0.0, 0.0, 0.0)] * target[0])
    momenta = gf.MeshBrZone(lattice.BrillouinZone(bravais), (*n_k, 1)[:3])
    return gf.Gf(mesh=gf.MeshProduct(mesh, momenta), data=data.reshape(len(data), -1, *target))


def _sampled(mesh: Any, values: Values) -> Array:
    """The data of a function on one of `_MESHES`, from its values at Matsubara indices."""
    gf, kind = gf_module("A Gf"), type(mesh).__name__
    nodes = mesh if holds_constant(mesh) else gf.MeshDLRImFreq(mesh)
    n = _mesh(nodes).points
    first = values(n[:1])
    data = np.empty((len(n), *first.shape[1:]), complex)
    step = 1 + _PIECE_BYTES // first.nbytes
    for start in range(0, len(n), step):
        data[start : start + step] = values(n[start : start + step])
    if kind == "MeshImFreq":
        return data
    # A constant is taken out for the check, as the user must do before an expansion.
    constant = values(np.array([10**12])).reshape(1, -1)
    expansion = gf.make_gf_dlr(gf.Gf(mesh=nodes, data=data.reshape(len(n), -1) - constant))
    probes = np.array([min(set(range(len(n) + 1)) - set(np.maximum(n, -1 - n).tolist())), 2 * n.max() + 1])
    error = np.abs(_dlr_coefficients(expansion)(probes) + constant - values(probes).reshape(2, -1)).max()
    if error > max(1000 * mesh.eps, 1e-5) * np.abs(data).max():
        warnings.warn(
            f"Between its points this {kind} misses the function by {error:.1g}. Raise its w_max of {mesh.w_max:g}.",
            BasisWarning,
            stacklevel=5,
        )
    if kind == "MeshDLRImFreq":
        return data
    return np.array((expansion if kind == "MeshDLR" else gf.make_gf_dlr_imtime(expansion)).data).reshape(data.shape)


def plain_gf(source: Any) -> GfData | BlockGfData:
    """A TRIQS `Gf`, `BlockGf` or `Block2Gf` as the containers that `read_gf` returns."""
    gf = gf_module("Reading a Gf")
    if isinstance(source, gf.Gf):
        return _plain(source)
    if isinstance(source, gf.BlockGf):
        return BlockGfData({str(name): _plain(block) for name, block in source})
    if isinstance(source, gf.Block2Gf):
        return BlockGfData({"_".join(names): _plain(block) for names, block in source})
    raise InputError(f"Expected a TRIQS Gf or BlockGf; got {type(source).__name__}.")


def _plain(source: Any) -> GfData:
    if type(source.mesh).__name__ in ("MeshDLR", "MeshDLRImTime"):
        return _dlr_coefficients(source)
    meshes = getattr(source.mesh, "components", [source.mesh])
    return GfData(tuple(map(_mesh, meshes)), np.array(source.data))


def _dlr_coefficients(source: Any) -> GfData:
    if type(source.mesh).__name__ == "MeshDLRImTime":
        source = gf_module("Reading a Gf").make_gf_dlr(source)
    poles = _poles(source.mesh)
    return GfData((Mesh("DLR", poles, source.mesh.beta, str(source.mesh.statistic), poles),), np.array(source.data))


def _poles(mesh: Any) -> Array:
    """The real frequencies behind any of the three DLR meshes."""
    if type(mesh).__name__ != "MeshDLR":
        gf = gf_module("Reading a Gf")
        mesh = gf.make_gf_dlr(gf.Gf(mesh=mesh, target_shape=[])).mesh
    return np.array([point.value for point in mesh]) / mesh.beta


def _mesh(mesh: Any) -> Mesh:
    kind = type(mesh).__name__.removeprefix("Mesh")
    if kind not in ("ImFreq", "DLRImFreq", "ImTime", "Legendre"):
        return Mesh(kind, np.arange(len(mesh)), getattr(mesh, "beta", None))
    statistic = str(mesh.statistic)
    if kind == "ImTime":
        return Mesh(kind, np.linspace(0, mesh.beta, len(mesh)), mesh.beta, statistic)
    if kind == "Legendre":
        return Mesh(kind, np.arange(len(mesh)), mesh.beta, statistic)
    omega = np.array([complex(point.value).imag for point in mesh])
    index = np.rint((omega * mesh.beta / np.pi - (statistic == "Fermion")) / 2).astype(np.int64)
    return Mesh(kind, index, mesh.beta, statistic, _poles(mesh) if kind == "DLRImFreq" else None)
