"""Finite-temperature exact diagonalisation with a fitted bath."""

from .solver import ExactDiagonalisation

__all__ = ["ExactDiagonalisation"]
