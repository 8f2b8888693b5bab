"""Tight-binding lattices: H(k) = Σ_R e^{ik·R} H(R), with k and R in lattice coordinates."""

from .model.catalogue import chain, emery, honeycomb, kagome, la3ni2o7, triangular
from .model.from_mesh import from_hk
from .model.lattices import (
    Lattice,
    bilayer,
    cubic,
    from_hoppings,
    from_triqs,
    from_wannier90,
    square,
    symmetrised,
    two_orbital,
)

__all__ = [
    "Lattice",
    "bilayer",
    "chain",
    "cubic",
    "emery",
    "from_hk",
    "from_hoppings",
    "from_triqs",
    "from_wannier90",
    "honeycomb",
    "kagome",
    "la3ni2o7",
    "square",
    "symmetrised",
    "triangular",
    "two_orbital",
]
