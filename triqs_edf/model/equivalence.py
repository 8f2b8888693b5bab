"""Which impurities are one and the same problem, up to a rotation of their orbitals."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..base.linalg import Array, dagger
from .impurities import Impurity, nearest_unitary, turned

FOUND = 2e-5  # relative; a Wannier90 file has six decimals in each of many hoppings
ROUNDING, DEGENERATE = 1e-10, 5e-3  # relative differences between the local G of a shell's orbitals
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
        tolerance = DECLARED if declared and impurity.kind is not None else FOUND
        for source in (source for source in range(number) if twins[source].source == source):
            rotation = _best_rotation(impurities[source], impurity, marks[source], marks[number], tolerance)
            if rotation is not None:
                twins[number] = Twin(source, rotation)
                break
    return twins


def _best_rotation(first: Impurity, second: Impurity, marks: Array, wanted: Array, tolerance: float) -> Array | None:
    """The simplest rotation that takes one impurity to the other nearly as well as any."""
    if (first.n_orbitals, first.kind) != (second.n_orbitals, second.kind):
        return None
    tensor, found = second.interaction.tensor, []
    for rotation in _rotations(marks, wanted, tolerance):
        if np.abs(turned(first.interaction.tensor, rotation, "++--") - tensor).max() <= FOUND * np.abs(tensor).max():
            found.append((np.abs(turned(marks, rotation) - wanted).max(), rotation))
    enough = min(tolerance, 2 * min((misfit for misfit, _ in found), default=0.0) + FOUND)
    return next((rotation for misfit, rotation in found if misfit < enough), None)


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
    solutions = rows[misfits <= 2 * misfits[-1] + FOUND].conj()  # several, where orbitals are degenerate
    targets = one.ravel(), np.random.default_rng(0).random(one.size) - 0.4, solutions[-1]
    rotations = [nearest_unitary((solutions.conj() @ target @ solutions).reshape(one.shape)) for target in targets]
    for rotation in rotations:  # an exchange of orbitals is exact, and keeps more interactions as they are
        if np.abs(np.abs(rotation) - np.abs(rotation).round()).max() < 0.1:
            exchange = (rotation / np.exp(1j * np.angle(rotation[np.abs(rotation) > 0.5][0]))).real.round()
            if np.array_equal(exchange @ exchange.T, one):
                yield exchange
    yield from rotations


def nearly_degenerate(impurity: Impurity, green: Array) -> bool:
    """Whether its orbitals are alike but for the errors of the projectors. `green` [:, a, b] is its bare local G.

    The interaction must not change when the orbitals are rotated among themselves or one changes its sign.
    """
    tensor, one = impurity.interaction.tensor, np.eye(impurity.n_orbitals)
    for action in (np.roll(one, 1, axis=0), one - 2 * np.outer(one[0], one[0])):
        if not np.allclose(turned(tensor, action, "++--"), tensor):
            return False
    mean = np.einsum("zaa->z", green)[:, None, None] / len(one)
    return bool(ROUNDING < np.abs(green / mean - one).max() < DEGENERATE)
