"""Read TRIQS archives of every generation, and plain HDF5 files, without TRIQS."""

from .containers import BlockGfData, GfData, Mesh, OperatorData
from .listing import describe
from .objects import read_gf, read_operator, read_value

__all__ = [
    "BlockGfData",
    "GfData",
    "Mesh",
    "OperatorData",
    "describe",
    "read_gf",
    "read_operator",
    "read_value",
]
