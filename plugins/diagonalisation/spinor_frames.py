"""The spinors in which an impurity with spin-orbit coupling or a field shows its symmetries."""

import numpy as np

from triqs_edf.toolkit import SU2, Array, dagger

from .frames import (
    ROUNDING,
    asymmetry,
    groups_in,
    parity_labels,
    real_if_possible,
    separating_frame,
    tensor_in,
    without_rounding,
)


def aligned_frame(matrices: Array, tensor: Array) -> Array:
    """Products of an orbital and a spin, as columns, with the most conserved parities, and real if they can be.

    The interaction has few terms in such a frame. `matrices` [:, a, b] are the one-particle parts of H.
    """
    size, parts = len(tensor) // 2, _hermitian_parts(matrices)
    traced = np.einsum("xasbs->xab", parts.reshape(-1, size, 2, size, 2))
    orbitals = separating_frame(traced, tensor[::2, 1::2, ::2, 1::2])
    kept = np.einsum("xasat,its->ix", _commuting(parts).reshape(-1, size, 2, size, 2), SU2.operators)
    axes = [[0, 0, 1], *np.linalg.eigh((kept @ dagger(kept)).real)[1].T]
    frames = [np.kron(orbitals, np.linalg.eigh(-np.tensordot(axis, SU2.operators, 1))[1]) for axis in axes]

    def parities(frame: Array) -> int:
        groups = groups_in(frame, parts)
        return len(set(parity_labels(groups[:, None] == groups, without_rounding(tensor_in(frame, tensor)))))

    frame = max(frames, key=parities)
    return real_if_possible(frame * _real_phases(dagger(frame) @ parts @ frame, tensor_in(frame, tensor)))


def block_frame(matrices: Array, aligned: Array) -> Array:
    """Combinations of the `aligned` spinors in which the matrices have the smallest blocks.

    The blocks of Kramers partners are equal, so only a matrix that commutes with all can tell them apart.
    """
    parts = real_if_possible(_hermitian_parts(dagger(aligned) @ matrices @ aligned))
    commuting, index = _commuting(parts), np.arange(len(aligned))
    hint = np.diag(1.7**index)
    levels, vectors = np.linalg.eigh(real_if_possible(np.tensordot(np.tensordot(commuting.conj(), hint), commuting, 1)))
    blocks = np.split(vectors, 1 + np.flatnonzero(np.diff(levels) > 1e-3), axis=1)
    return aligned @ np.hstack([block @ separating_frame(dagger(block) @ parts @ block) for block in blocks])


def _hermitian_parts(matrices: Array) -> Array:
    return np.concatenate([matrices + dagger(matrices), 1j * (matrices - dagger(matrices))]) / 2


def _commuting(parts: Array) -> Array:
    """An orthonormal basis of the matrices that commute with all of these."""
    one = np.eye(size := parts.shape[1])
    equations = np.einsum("xac,bd->xabcd", parts, one) - np.einsum("ac,xdb->xabcd", one, parts)
    _, misfits, rows = np.linalg.svd(equations.reshape(-1, size**2), full_matrices=False)
    return rows[misfits <= asymmetry(size) * np.linalg.norm(parts)].conj().reshape(-1, size, size)


def _real_phases(parts: Array, tensor: Array) -> Array:
    """A phase for each spinor that makes all elements real, if there are such.

    Each element asks for a sum of phases modulo π. Euclid's algorithm brings these equations to a triangle.
    """
    one, rows = np.eye(len(tensor)), []
    largest = np.take_along_axis(parts, np.abs(parts).argmax(axis=0)[None], 0)[0]
    for values, least in ((largest, asymmetry(len(one))), (tensor, ROUNDING)):
        for index in np.argwhere(np.abs(values) > least * np.abs(values).max()):
            created, removed = np.split(one[index], 2)
            rows.append(np.append(created.sum(axis=0) - removed.sum(axis=0), np.angle(values[tuple(index)])))
    equations, pivots = np.array(rows).reshape(-1, len(one) + 1), {}
    for column in range(len(one)):
        while (present := np.flatnonzero(equations[:, column])).size:
            pivot = equations[present[np.abs(equations[present, column]).argmin()]].copy()
            equations -= np.outer(np.trunc(equations[:, column] / pivot[column]), pivot)
            if equations[:, column].any():
                equations = np.vstack([equations, pivot])
            pivots[column] = pivot
    angles = np.zeros(len(one))
    for column, pivot in reversed(pivots.items()):
        angles[column] = (pivot[-1] - pivot[:-1] @ angles) / pivot[column]
    return np.exp(1j * angles)
