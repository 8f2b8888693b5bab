"""The orbitals in which an impurity shows its symmetries, and the parities that it then conserves."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import permutations, product

import numpy as np
from scipy.linalg import block_diag

from triqs_edf.toolkit import Array, components

ROUNDING = 1e-9  # relative size below which a number counts as absent


def asymmetry(n_orbitals: int) -> float:
    """The relative size below which a breach of symmetry is ignored.

    Three orbitals are some forty times slower without their parities, and mostly come from files with six decimals.
    """
    return ROUNDING if n_orbitals < 3 else 1e-5


def real_if_possible(values: Array) -> Array:
    """Drop an imaginary part that is only rounding: real matrices diagonalise several times faster."""
    return values.real if np.linalg.norm(values.imag) <= ROUNDING * np.linalg.norm(values) else values


def without_rounding(values: Array) -> Array:
    """Drop what a change of basis left by rounding: it would join blocks that never couple."""
    values = real_if_possible(values)
    return np.where(abs(values) > ROUNDING / 10 * abs(values).max(), values, 0)


def traceless(matrices: Array) -> Array:
    size = matrices.shape[-1]
    return matrices - np.einsum("...aa->...", matrices)[..., None, None] * np.eye(size) / size


def tensor_in(frame: Array, tensor: Array) -> Array:
    """U_abcd for the orbitals that are the columns of `frame`."""
    return np.einsum(
        "ia,jb,kc,ld,ijkl->abcd", frame.conj(), frame.conj(), frame, frame, tensor, optimize=len(frame) > 3
    )


def groups_in(frame: Array, matrices: Array) -> Array:
    """For each orbital of the frame, the first of those that the matrices join it to."""
    elements = np.linalg.norm(frame.conj().T @ matrices @ frame, axis=0)
    return components(elements > asymmetry(len(frame)) * np.linalg.norm(matrices))


def separating_frame(matrices: Array, tensor: Array | None = None) -> Array:
    """Orbitals, as columns, in which the matrices have the smallest blocks.

    Where the matrices leave a choice, it prefers orbitals whose parities the interaction conserves.
    """
    size = matrices.shape[1]
    identity, tolerance = np.eye(size), asymmetry(size) * np.linalg.norm(matrices)
    adjoint = matrices.conj().transpose(0, 2, 1)
    parts = np.concatenate([matrices + adjoint, 1j * (matrices - adjoint)]) / 2
    frame = _eigenvectors(parts, tolerance, None)
    if len(set(groups_in(identity, matrices))) >= len(set(groups_in(frame, matrices))):
        frame = identity
    if tensor is None or conserves_parities(frame, tensor):
        return frame
    others = (_eigenvectors(parts, tolerance, hint) for hint in _hints(tensor))
    return next((other for other in others if conserves_parities(other, tensor)), frame)


def conserves_parities(frame: Array, tensor: Array) -> bool:
    """Whether the interaction moves electrons between these orbitals only in pairs."""
    changes = label_changes([1 << a for a in range(len(frame))], tensor.shape)
    return not without_rounding(tensor_in(frame, tensor))[changes != 0].any()


def with_real_phases(frame: Array, tensor: Array, couplings: Array) -> Array:
    """The frame of all sites, with the phases that make pair hopping real and each site's largest coupling positive."""
    if np.iscomplexobj(frame) or np.iscomplexobj(tensor):
        hopping = without_rounding(tensor_in(frame, tensor))[0, 0].diagonal()
        frame = frame * np.exp(-0.25j * np.angle(hopping**2))
    return with_bath(frame, couplings)


def with_bath(frame: Array, couplings: Array) -> Array:
    """The frame of all sites, in which each site's largest coupling is positive."""
    turned = frame.conj().T @ couplings
    largest = turned[abs(turned).argmax(axis=0), np.arange(turned.shape[1])]
    return real_if_possible(block_diag(frame, np.diag(np.exp(-1j * np.angle(largest)))))


def parity_labels(one_body: Array, tensor: Array) -> tuple[int, ...]:
    """For each site, a bit for each set of orbitals, with their baths, whose electrons H changes only in pairs."""
    group = components(one_body != 0)
    names, terms = np.unique(group[: len(tensor)]), np.argwhere(tensor)
    labels = np.zeros(len(one_body), int)
    for bit, chosen in enumerate(product((False, True), repeat=len(names) - 1)):
        inside = np.isin(group, names[1:][list(chosen)])
        if not np.any(inside[terms].sum(axis=1) % 2):
            labels |= inside.astype(int) << bit
    return tuple(labels.tolist())


def label_changes(labels: Sequence[int], shape: tuple[int, ...]) -> Array:
    """The parities that each term changes, for an operator with coefficients of this shape."""
    return reduce(np.bitwise_xor.outer, [np.array(labels[:length]) for length in shape])


def exchanges(one_body: Array, tensor: Array, labels: Sequence[int]) -> Array:
    """As rows, the orders of the sites that leave H as it is: equal orbitals that do not mix, with their baths."""
    size, sites = len(tensor), np.arange(len(one_body))
    if len(set(labels[:size])) < size:
        return sites[None]
    one_body = one_body - np.trace(one_body[:size, :size]) / size * np.diag(sites < size)
    by_energy = size + np.argsort(one_body.diagonal().real[size:])
    families = [np.append(a, by_energy[one_body[a, by_energy] != 0]) for a in range(size)]
    found = []
    for orbitals in permutations(range(size)):
        if all(len(families[a]) == len(families[b]) for a, b in enumerate(orbitals)):
            order = sites.copy()
            order[np.concatenate(families)] = np.concatenate([families[b] for b in orbitals])
            if _is_unchanged(one_body, order, asymmetry(size)) and _is_unchanged(tensor, order[:size], ROUNDING):
                found.append(order)
    return np.array(found)


def _is_unchanged(values: Array, order: Array, tolerance: float) -> bool:
    return bool(np.linalg.norm(values[np.ix_(*[order] * values.ndim)] - values) <= tolerance * np.linalg.norm(values))


def _eigenvectors(parts: Array, tolerance: float, hint: Array | None) -> Array:
    """Those of the largest Hermitian matrix; where its levels are close the others decide, and last the hint."""
    size, parts = parts.shape[1], traceless(parts)
    norms = np.linalg.norm(parts, axis=(1, 2))
    if np.linalg.norm(norms) <= tolerance or size == 1:
        return np.eye(size) if hint is None else np.linalg.eigh(real_if_possible(hint))[1]
    levels, vectors = np.linalg.eigh(real_if_possible(parts[np.argmax(norms)]))
    columns = []
    for close in np.split(vectors, 1 + np.flatnonzero(np.diff(levels) >= 0.01 * np.ptp(levels)), axis=1):
        inner_hint = None if hint is None else close.conj().T @ hint @ close
        columns.append(close @ _eigenvectors(close.conj().T @ parts @ close, tolerance, inner_hint))
    return np.hstack(columns)


def _hints(tensor: Array) -> Iterator[Array]:
    """A Hermitian matrix from each eigenspace of the exchange vertex. Its eigenvectors turn with the interaction."""
    size = len(tensor)
    levels, vectors = np.linalg.eigh(np.einsum("adcb->abcd", tensor).reshape(size**2, -1))
    generic = np.exp(1j * np.arange(size**2) ** 2)
    for space in np.split(vectors, 1 + np.flatnonzero(np.diff(levels) > 1e-6 * np.ptp(levels)), axis=1):
        matrix = (space @ (space.conj().T @ generic)).reshape(size, size)
        yield matrix + matrix.conj().T
