"""Shells with spin-orbit coupling: which real orbital and which spin each stored index stands for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.linalg import Array, dagger
from ...errors import InputError
from ..spinors import order_of, time_reversal
from .content import Shell
from .harmonics import real_harmonics


def with_spinors(shell: Shell, transformation: Array | None, levels: Array, reverses: bool, name: str) -> Shell:
    """The shell with its `spinors`, from dft_tools' T if it is a true one, and else from its `levels`[k, a, b].

    A frame that `reverses` time has X = R* X_localᵀ Rᵀ. Without magnetism a unitary one does the same.
    """
    if transformation is None:
        columns = np.eye(shell.size)[:, order_of(levels, f"a shell of {name}")]
        return replace(shell, spinors=columns, harmonics=columns)
    if np.shape(transformation) != (shell.size,) * 2 or shell.size != 4 * (shell.angular_momentum or 0) + 2:
        raise InputError(f"With spin-orbit coupling, {name} must have projectors on whole shells, such as all of d.")
    columns = _in_stored_order(transformation @ np.kron(np.eye(2), real_harmonics(shell.size // 4)))
    frame = shell.frame
    if reverses:
        frame = frame.conj() @ dagger(columns @ time_reversal(shell.size) @ columns.T)
    return replace(shell, frame=frame, spinors=columns, harmonics=frame @ columns)


def _in_stored_order(columns: Array) -> Array:
    """From the real harmonics of one spin and then of the other. They take the stored order if each is one orbital."""
    size = len(columns) // 2
    order: Sequence[int] = np.abs(columns[:size, :size]).argmax(axis=1).tolist()
    order = order if np.allclose(np.abs(columns[range(size), order]), 1, atol=1e-4) else range(size)
    return columns[:, [spin * size + a for a in order for spin in (0, 1)]]
