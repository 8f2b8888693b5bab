"""Finite-temperature exact diagonalisation with a fitted bath."""
