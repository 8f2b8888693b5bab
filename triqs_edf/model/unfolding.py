"""Bands on the whole mesh, from those on a wedge of it.

An operation takes the projectors at k to those at Rk: Q(Rk) = e^{2πi Rk·L} D Q(k), with Q* if it reverses time. An
archive stores the matrices D. It does not store the cells L to which the atoms move, and often not which R belongs to
which D. Those are the ones with which all ways to a point give the same H(k), and H(k) is clearly the smoothest.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..base.linalg import Array, dagger
from ..formats.dmft.content import StoredBands
from . import phases
from .impurities import nearest_unitary
from .wedges import Mesh, Wedge, point_groups, wedges_of_order, wedges_of_points

# Relative to the variation of H(k).
_SYMMETRIC = 5e-3  # how far two ways to one point may differ
_SAME = 1e-3  # two results that differ less are one

_MARGIN = 0.8  # the most that the Fourier series of the right result may weigh, relative to any other
_MOST_TRIALS, _MOST_BYTES, _MOST_PAIRS = 4000, 2**31, 200
_OPEN = (
    "the archive does not say how each operation moves the atoms and the k-points, which the bands on this mesh leave "
    "open (a finer one that holds Γ tells more)"
)


class NotUnfolded(Exception):
    """Its text says what is missing, in words that follow "it is not unfolded:"."""


@dataclass(frozen=True, eq=False)
class _Operation:
    """D. `rotations` holds those of k that it can belong to, if the archive says. Time reversal alone `stays`."""

    matrix: Array
    reverses: bool
    rotations: Array | None
    stays: bool = False


@dataclass(frozen=True, eq=False)
class _Action:
    """An operation on a mesh: the point k goes to `image`[k], with the matrix `turns`[k]."""

    image: Array
    turns: Array
    reverses: bool


@dataclass(frozen=True, eq=False)
class _Cover:
    """What `actions` reach. Point k has the listed point `source`[k], or −1, conjugated if `flipped`, and turned."""

    mesh: Mesh
    source: Array
    flipped: Array
    turns: Array
    values: Array  # H(k)
    actions: tuple[_Action, ...] = ()
    misfit: float = 0.0


def unfolded(
    stored: StoredBands, atoms: Sequence[Sequence[int]], reversals: Sequence[Array], shape: Sequence[int] | None
) -> StoredBands:
    """These bands at every point of their mesh, with coordinates. It raises `NotUnfolded`.

    `atoms` lists the orbitals that share a position. Time reversal acts on the orbitals by one of `reversals`.
    `shape` is the mesh, for a file that holds no coordinates.
    """
    h_k = phases.smooth_function(stored.h_k, stored.projectors)
    h_k = h_k / (np.abs(h_k - h_k.mean(axis=0).diagonal() * np.eye(h_k.shape[1])).max() or 1.0)
    search = _Search(h_k, atoms, _operations(stored, reversals))
    covers = [cover for wedge in _wedges(stored, shape) for cover in search.covers(wedge)]
    if not covers:
        raise NotUnfolded(
            "the archive does not say how its rotations turn the orbitals"
            if stored.symmetries is None and h_k.shape[1] > 1
            else "the bands do not have the symmetry of the stored operations"
        )
    # A wedge holds one of the two layers k = ±π/2, so without coordinates that mesh would rival each plane one.
    best = _smoothest([cover for cover in covers if not cover.mesh.misses_gamma_with(2)] or covers)
    weights_tell = stored.k is not None or stored.is_weighted
    if phases.is_rough(best.values.reshape(*best.mesh.shape, *h_k.shape[1:]), 6 if weights_tell else 4):
        raise NotUnfolded("no way to unfold it gives smooth bands")
    if (size := len(best.source) * stored.h_k[0].size * 16) > _MOST_BYTES:
        raise NotUnfolded(f"its H(k) would take {size / 1e9:.1f} GB on the whole mesh")
    return replace(
        stored,
        h_k=_conjugated(stored.h_k[best.source], best.flipped),
        projectors=best.turns @ _conjugated(stored.projectors[best.source], best.flipped),
        n_bands=stored.n_bands[best.source],
        weights=np.full(len(best.source), 1 / len(best.source)),
        k=best.mesh.points,
    )


def _conjugated(values: Array, where: Array | bool) -> Array:
    return np.where(np.reshape(where, (-1, 1, 1)), values.conj(), values)


def _wedges(stored: StoredBands, shape: Sequence[int] | None) -> list[Wedge]:
    if stored.k is not None:
        found = wedges_of_points(stored.k, stored.weights)
        missing = "its points and weights are no wedge of a uniform mesh"
    elif stored.symmetries is None or len(stored.symmetries) == 1:
        found, missing = [], "the archive has neither k-points nor symmetry operations"
    else:
        groups = point_groups(stored.rotations, stored.units, len(stored.symmetries))
        found = wedges_of_order(stored.weights, groups, shape)
        lacks = "k-points" if stored.rotations is not None else "k-points and no dft_misc_input/rot_symmetries"
        missing = f"the archive has no {lacks}, and its weights fit no {'such ' * (shape is not None)}mesh"
    if not found:
        raise NotUnfolded(missing)
    return found


def _operations(stored: StoredBands, reversals: Sequence[Array]) -> list[_Operation]:
    """The stored ones, each also with time reversal. On a single orbital, any rotation is a phase that cancels."""
    one, unmoved = np.eye(stored.projectors.shape[1]), np.eye(3, dtype=int)[None]
    found = [_Operation(one, False, None if len(one) == 1 else unmoved, stays=True)]
    if stored.symmetries is not None and stored.time_reversed is not None and len(one) > 1:
        own: list[Array | None] = [None] * len(stored.symmetries)
        if stored.rotations is not None and len(stored.rotations) == len(own):
            own = [np.array([rotation, np.linalg.inv(rotation).round()]) for rotation in stored.rotations]
        listed = [
            _Operation(matrix, bool(flag), None if turns is None else -turns if flag else turns)
            for matrix, flag, turns in zip(nearest_unitary(stored.symmetries), stored.time_reversed, own, strict=True)
        ]
        identity = next((each for each in listed if _is_identity(each)), None)
        if identity is None and stored.time_reversed.any() and own[0] is not None:
            raise NotUnfolded("its rotations are not in the order of its operations, as with Wien2k's spin-orbit term")
        found += [each for each in listed if each is not identity]
    return found + [
        _Operation(
            reversal @ each.matrix.conj(),
            not each.reverses,
            None if each.rotations is None else -each.rotations,
            each.stays,
        )
        for reversal, each in product(reversals, found)
    ]


def _is_identity(operation: _Operation) -> bool:
    unmoved = operation.rotations is None or np.array_equal(operation.rotations[0], np.eye(3))
    return (
        unmoved and not operation.reverses and np.allclose(operation.matrix, np.eye(len(operation.matrix)), atol=1e-4)
    )


class _Search:
    """Gives each rotation of a wedge, one after the other, every action that agrees with what is known so far."""

    def __init__(self, h_k: Array, atoms: Sequence[Sequence[int]], operations: Sequence[_Operation]) -> None:
        from scipy.sparse.csgraph import connected_components

        self._h_k, self._atoms, self._operations, self._trials = h_k, [list(atom) for atom in atoms], operations, 0
        self._atom_of = np.zeros(h_k.shape[1], int)
        for number, atom in enumerate(self._atoms):
            self._atom_of[atom] = number
        coupled = sum(np.abs(each.matrix @ h_k @ dagger(each.matrix)).max(axis=0) > 1e-5 for each in operations)
        members = np.eye(len(atoms))[self._atom_of]
        parts = connected_components(members.T @ coupled @ members, directed=False)[1]
        self._anchors = set(np.unique(parts, return_index=True)[1].tolist())  # only differences of L matter

    def covers(self, wedge: Wedge) -> list[_Cover]:
        """Each way to fill the mesh of this wedge."""
        count, size = len(wedge.mesh.points), self._h_k.shape[1]
        source, turns = np.full(count, -1), np.tile(np.eye(size, dtype=complex), (count, 1, 1))
        source[wedge.listed] = np.arange(len(wedge.listed))
        covers = [listed := _Cover(wedge.mesh, source, np.zeros(count, bool), turns, self._h_k[source] + 0j)]
        for rotation in wedge.rotations:
            image = wedge.mesh.images(rotation)
            operations = [each for each in self._that_can_be(wedge.mesh, image) if self._fits(listed, each, image)]
            trials = (
                self._spread(cover, action)
                for cover, operation in product(covers, operations)
                for action in self._actions(cover, operation, rotation, image)
            )
            covers = [cover for cover in trials if cover.misfit < _SYMMETRIC]
        whole = (self._with_local_misfit(cover) for cover in covers if cover.source.min() >= 0)
        return [cover for cover in whole if cover.misfit < _SYMMETRIC]

    def _with_local_misfit(self, cover: _Cover) -> _Cover:
        """The levels on the atoms must have every stored symmetry, also those that no rotation was given."""
        local = cover.values.mean(axis=0) * (self._atom_of[:, None] == self._atom_of)
        images = [each.matrix @ local @ dagger(each.matrix) for each in self._operations if not each.reverses]
        return replace(cover, misfit=max(cover.misfit, np.abs(np.array(images) - local).max()))

    def _that_can_be(self, mesh: Mesh, image: Array) -> list[_Operation]:
        """The operations that can take the points to this `image`, without those that differ only by a phase."""
        found: list[_Operation] = []
        for each in self._operations:
            if each.rotations is not None:
                rotations = each.rotations[mesh.is_kept_by(each.rotations)]
                if not (mesh.images(rotations) == image).all(axis=1).any():
                    continue
                if found and found[0].rotations is not None and found[0].reverses != each.reverses:
                    continue  # the archive names an operation for this rotation, and a second way adds nothing
            alike = (other for other in found if (other.reverses, other.stays) == (each.reverses, each.stays))
            if not any(abs(np.vdot(other.matrix, each.matrix)) > len(each.matrix) - 1e-6 for other in alike):
                found.append(each)
        return found

    def _turned(self, cover: _Cover, operation: _Operation, image: Array) -> tuple[Array, Array]:
        """Points at which H is known, as it is at their images, and D H D† there."""
        both = np.flatnonzero((cover.source >= 0) & (cover.source[image] >= 0))
        both = both[:: len(both) // _MOST_PAIRS + 1]
        return both, operation.matrix @ _conjugated(cover.values[both], operation.reverses) @ dagger(operation.matrix)

    def _fits(self, cover: _Cover, operation: _Operation, image: Array) -> bool:
        """Whether it does within each atom, where L plays no part."""
        both, turned = self._turned(cover, operation, image)
        errors = np.abs(turned - cover.values[image[both]]) * (self._atom_of[:, None] == self._atom_of)
        return bool(errors.max(initial=0) < _SYMMETRIC)

    def _actions(self, cover: _Cover, operation: _Operation, rotation: Array, image: Array) -> Iterator[_Action]:
        """With each choice of the cells L that fits where H is known both at k and at its image."""
        if not self._fits(cover, operation, image):
            return
        both, turned = self._turned(cover, operation, image)
        wanted, k = cover.values[image[both]], cover.mesh.points[image]
        reach = np.minimum(np.abs(rotation).sum(axis=0), np.array(cover.mesh.shape) // 2) * (not operation.stays)
        steps = np.array(list(product(*(range(-most, most + 1) for most in reach))))
        cells = np.zeros((1, 0, 3), int)  # [choice, atom, i]
        for a, rows in enumerate(self._atoms):
            own = np.zeros((1, 3), int) if a in self._anchors else steps
            cells = np.concatenate([np.repeat(cells, len(own), axis=0), np.tile(own, (len(cells), 1))[:, None]], axis=1)
            for b, columns in enumerate(self._atoms[:a]):
                apart, which = np.unique(cells[:, a] - cells[:, b], axis=0, return_inverse=True)
                factors = np.exp(2j * np.pi * apart @ k[both].T)[..., None, None]
                errors = np.abs(factors * turned[:, rows][..., columns] - wanted[:, rows][..., columns])
                cells = cells[errors.max(axis=(1, 2, 3), initial=0)[which.ravel()] < _SYMMETRIC]
                if not len(cells):
                    return
            self._require_few(len(cells))
        for choice in cells:
            factors = np.exp(2j * np.pi * k @ choice[self._atom_of].T)
            yield _Action(image, factors[:, :, None] * operation.matrix, operation.reverses)

    def _require_few(self, more: int) -> None:
        if self._trials + more > _MOST_TRIALS:
            raise NotUnfolded(_OPEN)

    def _spread(self, cover: _Cover, new: _Action) -> _Cover:
        """All that is reached with one more action, and how far the ways to one point then differ."""
        self._require_few(1)
        self._trials += 1
        source, flipped, turns = cover.source.copy(), cover.flipped.copy(), cover.turns.copy()
        actions, count = (*cover.actions, new), 0
        while count < (count := int((source >= 0).sum())):
            for action in actions:
                here = np.flatnonzero((source >= 0) & (source[action.image] < 0))
                there = action.image[here]
                source[there], flipped[there] = source[here], flipped[here] ^ action.reverses
                turns[there] = action.turns[here] @ _conjugated(turns[here], action.reverses)
        values, known = turns @ _conjugated(self._h_k[source], flipped) @ dagger(turns), source >= 0
        misfit = 0.0
        for action in actions:
            moved = action.turns[known] @ _conjugated(values[known], action.reverses) @ dagger(action.turns[known])
            misfit = max(misfit, np.abs(moved - values[action.image[known]]).max())
        return _Cover(cover.mesh, source, flipped, turns, values, actions, misfit)


def _smoothest(covers: Sequence[_Cover]) -> _Cover:
    """The one whose Fourier series is clearly the shortest, in the elements in which it differs from each other one."""
    least = min(cover.misfit for cover in covers)
    covers = [cover for cover in covers if cover.misfit < 10 * least + _SAME]
    weights = [_series_weights(cover) for cover in covers]
    first = int(np.argmin([weight.sum() for weight in weights]))
    best = covers[first]
    # On two or four points that miss Γ, sin k has one size, and would pass for a constant.
    margin = 0 if best.mesh.misses_gamma_with(2, 4) else _MARGIN
    others = [(other, weight, _is_same(other.mesh, best.mesh)) for other, weight in zip(covers, weights, strict=True)]
    if any(not same and weights[first].sum() >= _MARGIN * weight.sum() for _, weight, same in others):
        raise NotUnfolded("several meshes fit; name the right one with mesh=")
    for other, weight, _ in (entry for entry in others if entry[2]):
        differs = np.abs(other.values - best.values).max(axis=0) > _SAME
        if differs.any() and weights[first][differs].sum() >= margin * weight[differs].sum():
            raise NotUnfolded(_OPEN)
    return best


def _is_same(one: Mesh, other: Mesh) -> bool:
    return one.shape == other.shape and np.array_equal(one.shift, other.shift)


def _series_weights(cover: _Cover) -> Array:
    """Σ_R |R| √|H_ab(R)|, without the noise. A kink or a jump where two wedges meet spreads H(R) over far R."""
    shape = cover.mesh.shape
    series = np.abs(np.fft.fftn(cover.values.reshape(*shape, *cover.values.shape[1:]), axes=(0, 1, 2), norm="forward"))
    vectors = np.meshgrid(*(np.fft.fftfreq(size, 1 / size) for size in shape), indexing="ij")
    return np.tensordot(np.sqrt(1 + np.square(vectors).sum(axis=0)), np.sqrt(np.maximum(series - 1e-5, 0)), 3)
