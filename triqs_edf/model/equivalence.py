"""Which impurities are one and the same problem, up to a rotation of their orbitals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..base.linalg import Array, dagger
from .impurities import Impurity, nearest_unitary, turned

FOUND = 2e-5  # relative; a Wannier90 file has six decimals in each of many hoppings
DECLARED = 0.05  # for impurities of one `kind`


class Twin(NamedTuple):
    """An impurity has X = R X_source R†. One that is solved itself is its own source, with R = 1."""

    source: int
    rotation: Array


def unrelated(impurities: Sequence[Impurity]) -> list[Twin]:
    """Each impurity by itself."""
    return [Twin(number, np.eye(impurity.n_orbitals)) for number, impurity in enumerate(impurities)]


def find_twins(impurities: Sequence[Impurity], marks: Sequence[Array], declared: bool = True) -> list[Twin]:
    """Match the impurities by their interaction and their `marks`, local matrices [:, a, b] of order 1."""
    twins = unrelated(impurities)
    for number, impurity in enumerate(impurities):
        for source, other in enumerate(impurities[:number]):
            if twins[source].source != source or other.n_orbitals != impurity.n_orbitals or other.kind != impurity.kind:
                continue
            tolerance = DECLARED if declared and impurity.kind is not None else FOUND
            tensor, wanted = other.interaction.tensor, impurity.interaction.tensor
            for rotation in _rotations(marks[source], marks[number], tolerance):
                same_interaction = (
                    np.abs(turned(tensor, rotation, "++--") - wanted).max() <= FOUND * np.abs(wanted).max()
                )
                if same_interaction and np.abs(turned(marks[source], rotation) - marks[number]).max() < tolerance:
                    twins[number] = Twin(source, rotation)
                    break
            if twins[number].source == source:
                break
    return twins


def _rotations(first: Array, second: Array, tolerance: float) -> Iterator[Array]:
    """Unitary R that may have R A R† = B for all A in `first` and B in `second`, the simplest first.

    R A − B R = 0 is linear in R, and the unitary factor of any invertible solution solves it too.
    """
    one = np.eye(first.shape[-1])
    yield one
    a, b = (np.concatenate([x + dagger(x), 1j * (x - dagger(x))]) / 2 for x in (first, second))
    if max(np.abs(a.imag).max(), np.abs(b.imag).max()) < tolerance:  # Kanamori's form allows real rotations only
        a, b = a.real, b.real
    equations = np.einsum("ac,ndb->nabcd", one, a) - np.einsum("nac,bd->nabcd", b, one)
    _, misfits, rows = np.linalg.svd(equations.reshape(-1, one.size), full_matrices=False)
    solutions = rows[misfits < min(tolerance * np.sqrt(len(a)) * len(one), 3 * misfits[-1] + FOUND)].conj()
    if not len(solutions):
        return
    for target in (one.ravel(), np.random.default_rng(0).random(one.size) - 0.4):
        rotation = nearest_unitary((solutions.conj() @ target @ solutions).reshape(one.shape))
        if np.abs(np.abs(rotation) - np.abs(rotation).round()).max() < 0.1:
            yield (rotation / np.exp(1j * np.angle(rotation[np.abs(rotation) > 0.5][0]))).real.round()
        yield rotation
