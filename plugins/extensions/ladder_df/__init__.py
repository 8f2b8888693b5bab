"""Ladder dual fermion on a box of three frequencies."""

from .plugin import LadderDf

__all__ = ["LadderDf"]
