"""The Coulomb interaction and the angular momentum of an atom's d shell, in real orbitals."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ..base.linalg import Array
from ..base.options import real
from ..errors import InputError, unknown
from .interactions import Interaction, from_tensor

NAMES = ("xy", "yz", "z2", "xz", "x2-y2")
ORDERS = {
    "triqs": NAMES,
    "vasp": NAMES,
    "wannier90": ("z2", "xz", "yz", "x2-y2", "xy"),
    "wien2k": ("z2", "x2-y2", "xy", "xz", "yz"),
}
_WIEN2K_PHASES = np.array([1, 1, 1j, 1, -1j])  # its orbitals are real sums of the complex Y_lm
_OTHER_NAMES = {"zx": "xz", "zy": "yz", "yx": "xy", "3z2-r2": "z2", "3z2-1": "z2", "x2y2": "x2-y2"}


def slater(U: float, J: float, orbitals: str | Sequence[str], *, ratio: float = 0.63) -> Interaction:
    """The interaction of a d shell, with Slater's F⁰ = `U`, (F² + F⁴) / 14 = `J` and F⁴ / F² = `ratio`, as in TRIQS.

    `orbitals` names those of the impurity in their order, from "xy", "yz", "z2", "xz" and "x2-y2"; a part of the shell
    will do. It may also be the program whose order they have: "wannier90", "vasp", "wien2k" or "triqs".
    `U` is the mean over the shell, so that of one orbital is U + 8J/7.

    Example: `slater(8.0, 1.0, ["z2", "xz", "yz", "x2-y2", "xy"])`.
    """
    U, J, ratio = real("U", U), real("J", J), real("ratio", ratio)
    if ratio < 0:
        raise InputError(f"ratio is F⁴ / F², and cannot be negative; got {ratio!r}.")
    second = 14 * J / (1 + ratio)
    return from_tensor(np.tensordot([U, second, ratio * second], _parts(orbitals), 1))


def completed(direct: Array, exchange: Array) -> Interaction | None:
    """The interaction with these U_abab and U_abba, if they are Slater's in the order of one of the programs."""
    given = np.concatenate([direct, exchange * (1 - np.eye(len(direct)))]).ravel()
    for order in ORDERS if len(direct) == len(NAMES) else ():
        parts = _parts(order)
        columns = np.hstack([np.einsum("kabab->kab", parts), np.einsum("kabba->kab", parts) * (1 - np.eye(5))])
        integrals = np.linalg.lstsq(columns.reshape(3, -1).T, given, rcond=None)[0]
        if np.abs(integrals @ columns.reshape(3, -1) - given).max() < 1e-4 * np.abs(given).max():
            return from_tensor(np.tensordot(integrals, parts, 1))
    return None


def angular_momentum(orbitals: str | Sequence[str]) -> Array:
    """L_x, L_y and L_z of l = 2 between these `orbitals`, which are named as for `slater`."""
    x, y, z = np.eye(3)
    forms = [np.outer(x, y), np.outer(y, z), np.diag([-1, -1, 2]), np.outer(x, z), np.diag([1, -1, 0])]  # as NAMES
    shapes = np.array([(form + form.T) / np.linalg.norm(form + form.T) for form in forms], complex)
    shapes = shapes[list(_indices(orbitals))] * _phases(orbitals)[:, None, None]
    on_vectors = 1j * np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)
    return 2 * np.einsum("aij,kil,blj->kab", shapes.conj(), on_vectors, shapes)


def _phases(orbitals: str | Sequence[str]) -> Array:
    wien2k = isinstance(orbitals, str) and orbitals.strip().lower() == "wien2k"
    return _WIEN2K_PHASES if wien2k else np.ones(len(_indices(orbitals)))


def _parts(orbitals: str | Sequence[str]) -> Array:
    pairs = np.outer(_phases(orbitals), _phases(orbitals))
    return _angular_parts(_indices(orbitals)) * np.multiply.outer(pairs.conj(), pairs).real


def _indices(orbitals: str | Sequence[str]) -> tuple[int, ...]:
    if isinstance(orbitals, str):
        if orbitals.strip().lower() not in ORDERS:
            raise unknown("order of d orbitals", orbitals, ORDERS)
        orbitals = ORDERS[orbitals.strip().lower()]
    if not isinstance(orbitals, list | tuple) or not orbitals or not all(isinstance(name, str) for name in orbitals):
        raise InputError(f"orbitals must be a list of names among {', '.join(NAMES)}; got {orbitals!r}.")
    plain = [re.sub(r"^d|[\s_^{}]", "", name.strip().lower().translate(str.maketrans("²−", "2-"))) for name in orbitals]
    plain = [_OTHER_NAMES.get(name, name) for name in plain]
    for given, name in zip(orbitals, plain, strict=True):
        if name not in NAMES:
            raise unknown("d orbital", given, NAMES)
        if plain.count(name) > 1:
            raise InputError(f"orbitals names {name} twice. For several atoms, list them in Model(impurities=...).")
    return tuple(map(NAMES.index, plain))


@cache
def _angular_parts(indices: tuple[int, ...]) -> Array:
    """∫∫ a(r) c(r) P_k(r·r′) b(r′) d(r′) over two spheres, for k = 0, 2, 4, by a rule that is exact for these."""
    heights, weights = legendre.leggauss(5)
    z, angle = np.repeat(heights, 9), np.tile(2 * np.pi * np.arange(9) / 9, 5)
    x, y = np.sqrt(1 - z**2) * np.array([np.cos(angle), np.sin(angle)])
    shapes = np.array([x * y, y * z, 3 * z**2 - 1, x * z, x**2 - y**2])[list(indices)] * np.sqrt(np.repeat(weights, 9))
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    cosines = np.outer(x, x) + np.outer(y, y) + np.outer(z, z)
    densities, kernels = shapes[:, None] * shapes, legendre.legval(cosines, np.eye(5)[:, ::2])
    parts = np.einsum("acr,krs,bds->kabcd", densities, kernels, densities, optimize=True)
    return np.where(np.abs(parts) > 1e-12, parts, 0)
