"""The vertex projected on three form factors; doc/projected.md derives it."""

from .plugin import Projected

__all__ = ["Projected"]
