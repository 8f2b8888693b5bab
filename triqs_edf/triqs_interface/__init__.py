"""The only package that imports TRIQS. It does so on first use, so importing it needs no TRIQS."""

from typing import Any

from ..linalg import Array
from .containers import block_gf, hoppings_of, lattice_gf, plain_gf
from .modules import is_triqs, require

__all__ = ["block_gf", "hoppings_of", "is_triqs", "lattice_gf", "plain_gf", "require", "tensor_of"]


def tensor_of(operator: Any, n_orbitals: int | None = None) -> Array:
    """U[a, b, c, d] of an SU(2) symmetric two-body `Operator`, from TRIQS or from `read_operator`."""
    from ..measured import operators

    return operators.tensor_of(operator, n_orbitals)
