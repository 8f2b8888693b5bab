"""Green's functions in the layout that TRIQS 3.2 writes, and later versions read."""

from math import prod

import numpy as np

from ..base.linalg import Array
from .labels import blocks_for
from .tree import Tagged


def _frequencies(beta: float, statistic: str, size: int) -> Tagged:
    members = {"beta": beta, "statistic": statistic[0], "size": size, "positive_freq_only": np.int32(0)}
    return Tagged("MeshImFreq", members)


def block_gf(beta: float, data: Array, spinors: bool = False) -> Tagged:
    """A BlockGf with the same `data` [ω, a, b] for both spins, or with the one block of `spinors`."""
    names = blocks_for(spinors)
    block = Tagged("Gf", {"data": data, "mesh": _frequencies(beta, "Fermion", len(data))})
    return Tagged("BlockGf", {"block_names": list(names), **dict.fromkeys(names, block)})


def lattice_gf(beta: float, statistic: str, data: Array, n_k: tuple[int, ...], units: Array) -> Tagged:
    """A Gf on MeshImFreq × MeshBrZone from `data` [ω, k1, k2, (k3,) a, b, (c, d)]."""
    orbitals = data.shape[-1]
    names = np.array([str(orbital) for orbital in range(orbitals)], "S")
    bravais = {"units": units, "atom_orb_pos": [np.zeros(3)] * orbitals, "atom_orb_name": names}
    zone = Tagged("brillouin_zone", {"bravais_lattice": Tagged("bravais_lattice", bravais)})
    k_mesh = Tagged("MeshBrillouinZone", {"dims": np.array((*n_k, 1)[:3]), "brillouin_zone": zone})
    meshes = {"MeshComponent0": _frequencies(beta, statistic, len(data)), "MeshComponent1": k_mesh}
    flat = data.reshape(len(data), prod(n_k), *data.shape[1 + len(n_k) :])
    return Tagged("Gf", {"data": flat, "mesh": Tagged("MeshProduct", meshes)})
