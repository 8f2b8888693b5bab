"""Tight-binding lattices: H(k) = Σ_R e^{ik·R} H(R), with k and R in lattice coordinates."""

from .model.lattices import Lattice, bilayer, cubic, from_hoppings, from_triqs, from_wannier90, square, two_orbital

__all__ = ["Lattice", "bilayer", "cubic", "from_hoppings", "from_triqs", "from_wannier90", "square", "two_orbital"]
