"""The double counting: the part of an impurity's Σ that H(k) already holds, and that the lattice does not get."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..base.linalg import Array, dagger
from ..errors import InputError, unknown
from .impurities import Impurity
from .interactions import Interaction
from .spin import with_spins

RULES = ("fll", "amf", "held")


def potential(rule: str, interaction: Interaction, electrons: float) -> float:
    """The double counting of an impurity with this many electrons, both spins.

    U is the mean of U_abab, and U − J that of U_abab − U_abba over a ≠ b. No rotation changes them.
    """
    size, tensor = interaction.on_orbitals.n_orbitals, interaction.on_orbitals.tensor
    direct, exchange = np.einsum("abab", tensor).real, np.einsum("abba", tensor).real
    u = direct / size**2
    j = u - (direct - exchange) / (size * (size - 1)) if size > 1 else 0.0
    if rule == "fll":
        return float(u * (electrons - 0.5) - j * (electrons - 1) / 2)
    mean = (size * u + (size - 1) * (u - j)) / (2 * size - 1)  # over all pairs of spin-orbitals
    return float(mean * (electrons - 0.5 if rule == "held" else electrons * (1 - 0.5 / size)))


def checked_double_counting(given: Any, impurities: Sequence[Impurity]) -> str | tuple[Array, ...] | None:
    """The name of a rule, or a matrix for each impurity."""
    if given is None:
        return None
    if isinstance(given, str):
        if given.strip().lower() not in RULES:
            raise unknown("double counting", given, RULES)
        return given.strip().lower()
    listed = isinstance(given, list | tuple) or np.ndim(given) in (1, 3)
    if listed and len(given) != len(impurities):
        raise InputError(
            f"double_counting has {len(given)} entries for {len(impurities)} impurities. Give one number for all, "
            "or a list with a number or a matrix for each."
        )
    if listed and any(isinstance(value, str) for value in given):
        raise InputError(f"A list for double_counting holds numbers or matrices; a rule is for all. Got {given!r}.")
    values = given if listed else [given] * len(impurities)
    return tuple(_matrix(value, impurity) for value, impurity in zip(values, impurities, strict=True))


def _matrix(value: Any, impurity: Impurity) -> Array:
    size = impurity.n_orbitals
    try:
        matrix = np.array(np.nan if isinstance(value, str | bool) else value, complex)
    except (TypeError, ValueError):
        matrix = np.array(np.nan)
    if matrix.shape == (size // 2,) * 2 and impurity.interaction.spin.indices == 2:
        matrix = with_spins(matrix)
    if np.isfinite(matrix).all() and matrix.shape in ((), (size, size)):
        matrix = matrix if matrix.ndim else matrix * np.eye(size)
        if np.abs(matrix - dagger(matrix)).max() <= 1e-8 * np.abs(matrix).max():
            return (matrix + dagger(matrix)) / 2
    raise InputError(
        f"A double counting is {', '.join(map(repr, RULES))}, a real number, or a Hermitian {size}×{size} matrix; "
        f"got {value!r}."
    )
