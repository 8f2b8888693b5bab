"""Efficient dual fermion."""

from .plugin import Edf

__all__ = ["Edf"]
