"""The orbitals of Wien2k and Elk, which are combinations of spherical harmonics, and need not be real."""

from collections.abc import Sequence

import numpy as np

from ...base.linalg import Array, dagger


def on_real_harmonics(transformation: Array, size: int, representation: int, sizes: Sequence[int]) -> Array | None:
    """⟨orbital|real harmonic⟩ from dft_tools' T = ⟨orbital|Y_lm⟩; None if T does not say which the orbitals are.

    A shell of this `size` is all of T, or the rows of one `representation`, counted from 1 among these `sizes`.
    """
    whole = np.atleast_2d(transformation)
    count = len(whole)
    if (
        whole.shape != (count, count)
        or count % 2 == 0
        or not np.allclose(whole @ dagger(whole), np.eye(count), atol=1e-4)
    ):
        return None
    start = 0
    if size != count:
        if not 1 <= representation <= len(sizes) or sizes[representation - 1] != size or sum(sizes) != count:
            return None
        start = sum(sizes[: representation - 1])
    return whole[start : start + size] @ real_harmonics(count // 2)


def real_harmonics(degree: int) -> Array:
    """⟨Y_lm|real harmonic⟩, both for m = −l … l. For d they are xy, yz, z², xz and x² − y²."""
    columns = np.eye(2 * degree + 1, dtype=complex)
    for m in range(1, degree + 1):
        pair = [degree - m, degree + m]
        columns[np.ix_(pair, pair)] = np.array([[1j, 1], [-1j * (-1) ** m, (-1) ** m]]) / np.sqrt(2)
    return columns
