"""Signs that a model does not divide its cell as was meant."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..base.linalg import Array, components
from ..errors import EdfWarning, ModelWarning
from .equivalence import DECLARED, Twin
from .geometry import balanced_positions
from .lattices import Lattice
from .model import Model

APART = 0.15  # cells, between two orbitals that sit on different atoms
WEAK = 0.1  # of the largest hopping: anything weaker hardly moves an orbital
BETWEEN = 0.75  # a square lattice in a cell of two sites has 1
LARGEST_SHELL = 7
SAME = 1e-3  # relative, between two bonds that a symmetry relates
FAINT = 1e-5  # of the local G0: a bond that does not matter


def doubts_about(model: Model) -> Iterator[EdfWarning]:
    """Warnings for orbitals that an Operator left out, and for a model without `impurities`."""
    if idle := [one.as_given.orbitals[i] for one in model.impurities for i in one.interaction.unmentioned]:
        yield ModelWarning(
            f"The Operator leaves the orbitals {idle} without interaction. If they should have it too, sum it over "
            "them. If they should not, list only the others in impurities=, or use interactions.from_triqs(operator, "
            "n_orbitals)."
        )
    if model.lists_impurities or model.n_orbitals == model.spin.indices:
        return
    if model.lattice.spinors:
        averaged = (model.lattice.matrices[:, ::2, ::2] + model.lattice.matrices[:, 1::2, 1::2]) / 2
        model = Model(Lattice(model.lattice.vectors, averaged, model.lattice.units, ""), model.interaction)
    vectors, matrices = model.lattice.vectors, model.lattice.matrices
    places, copies = _places(vectors, matrices), _copies(vectors, matrices)
    atoms = places if _hop_between(places, vectors, matrices) and not copies.any() else copies
    keep = _as_keyword(0 * places)
    if _is_kanamori(model.interaction.tensor) and (atoms.any() or model.n_orbitals > LARGEST_SHELL):
        remedy = _as_keyword(atoms) if atoms.any() else "impurities=[[0, 1, 2], [3, 4, 5], ...]"
        yield ModelWarning(
            "Kanamori's U′ and J act between all orbitals of the cell, but these seem to sit on different atoms. "
            f"Give each atom its own impurity, perhaps {remedy}. If it is meant, write {keep}."
        )
    elif places.any() and (bond := _cut_bond(model, vectors, matrices)) is not None:
        yield ModelWarning(
            f"The cell is one impurity, which breaks the lattice's symmetry: the bond between orbitals {bond[0]} and "
            f"{bond[1]} is inside it, and an equal bond is not. The result then depends on how the cell is cut. "
            f"Use {_as_keyword(places)}. If a cluster is meant, write {keep}."
        )


def kinds_kept_apart(model: Model, twins: Sequence[Twin]) -> Iterator[EdfWarning]:
    """A warning for each `kind` whose impurities do not all share one solution."""
    for kind in dict.fromkeys(impurity.kind for impurity in model.impurities):
        sources = sorted(
            {t.source for t, impurity in zip(twins, model.impurities, strict=True) if impurity.kind == kind}
        )
        if kind is not None and len(sources) > 1:
            yield ModelWarning(
                f"The impurities {sources} are of one kind, but were solved apart: no rotation takes the interaction "
                f"and the local G of one to within {DECLARED:.0%} of the other's on this mesh."
            )


def _as_keyword(labels: Array) -> str:
    return f"impurities={[np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]}"


def _places(vectors: Array, matrices: Array) -> Array:
    """A label for each orbital; those at one place in the cell share it."""
    largest = np.abs(matrices[vectors.any(axis=1)]).max(initial=0.0)
    tau = balanced_positions(vectors, matrices, anchor=WEAK * largest)
    return components(np.abs(tau[:, None] - tau).max(axis=-1) < APART)


def _hop_between(places: Array, vectors: Array, matrices: Array) -> bool:
    """Whether electrons hop to another place about as much as to the same place in another cell, as between atoms."""
    springs, same = np.abs(matrices) ** 2, places[:, None] == places
    return bool(springs[:, ~same].sum() > BETWEEN * springs[vectors.any(axis=1)][:, same].sum())


def _copies(vectors: Array, matrices: Array) -> Array:
    """Labels, if the orbitals are coupled copies of one shell of several. That also finds atoms above one another."""
    size, springs = matrices.shape[-1], (np.abs(matrices) ** 2).sum(axis=0)
    onsite = matrices[~vectors.any(axis=1)][0]
    for shell in (shell for shell in range(2, size // 2 + 1) if size % shell == 0):
        labels = np.arange(size) // shell
        own = [np.ix_(labels == label, labels == label) for label in range(size // shell)]
        levels = [np.linalg.eigvalsh(onsite[block]) for block in own]
        hopping = np.sqrt([(springs - np.abs(onsite) ** 2)[block].sum() for block in own])
        alike = np.ptp(levels, axis=0).max() <= SAME * hopping.max() and np.ptp(hopping) <= WEAK * hopping.max()
        if alike and springs[labels[:, None] != labels].any():
            return labels
    return np.zeros(size, int)


def _is_kanamori(tensor: Array) -> bool:
    """Whether all pairs of orbitals have one U′ and one J, which are not both zero."""
    others = ~np.eye(len(tensor), dtype=bool)
    direct, exchange = (np.einsum(pattern, tensor).real[others] for pattern in ("abab->ab", "abba->ab"))
    return bool(np.ptp(direct) + np.ptp(exchange) <= 1e-10 * np.abs(tensor).max() and (direct.any() or exchange.any()))


def _cut_bond(model: Model, vectors: Array, matrices: Array) -> tuple[int, int] | None:
    """Two interacting orbitals of one cell whose G0_ab has, at three energies, the size of that of another bond.

    A symmetry of the lattice gives such pairs, in whichever cell each orbital is counted.
    """
    acting = np.flatnonzero(model.interaction.tensor.any(axis=(1, 2, 3)))
    if len(acting) < 2:
        return None
    dimension, size = vectors.shape[1], model.n_orbitals
    shape = (36, 36) if dimension == 2 else (12, 12, 12)
    table = np.zeros((*shape, size, size), complex)
    np.add.at(table, tuple((vectors % shape).T), matrices)
    h_k = np.fft.ifftn(table, axes=range(dimension), norm="forward")
    level = table[(0,) * dimension].diagonal().real[acting].mean()
    width = np.sqrt((np.abs(matrices[vectors.any(axis=1)]) ** 2).sum() / size)

    energies = level + width * np.array([-0.6 + 0.9j, 0.2 + 0.7j, 0.9 + 1.1j])
    green = [np.fft.fftn(np.linalg.inv(z * np.eye(size) - h_k), axes=range(dimension)) for z in energies]
    sizes = np.abs(green).reshape(len(energies), -1, size, size)[..., acting[:, None], acting]
    inside, outside = sizes[:, 0], sizes[:, 1:].reshape(len(energies), -1)
    for a, b in np.argwhere(np.triu(inside.min(axis=0) > FAINT * inside.max(), 1)):
        if (np.abs(outside / inside[:, a, b, None] - 1).max(axis=0) < SAME).any():
            return int(acting[a]), int(acting[b])
    return None
