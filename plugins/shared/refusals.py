"""Models that several plugins must refuse."""

from __future__ import annotations

import numpy as np

from triqs_edf import InputError, Model


def require_one_band(model: Model, label: str, instead: str) -> None:
    """Refuse a model with several orbitals or sites in its cell."""
    if model.n_orbitals != 1:
        raise InputError(f"The {label} treats one band, and this model has {model.n_orbitals}. Use {instead}.")


def refuse_attraction(model: Model, label: str) -> None:
    """Methods that drop the particle-particle ladder miss the leading fluctuation when U < 0."""
    if np.einsum("aaaa->a", model.interaction.on_orbitals.tensor).real.min() < 0:
        raise InputError(
            f"The {label} cannot treat a negative U: it leaves out the pairing fluctuations that then lead. "
            "Use solver 'ipt', 'ed' or 'cthyb' with extension=None."
        )
