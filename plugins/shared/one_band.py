"""What the one-band methods share."""

from __future__ import annotations

from triqs_edf import InputError, Model


def require_one_band(model: Model, label: str, instead: str) -> None:
    """Refuse a model with several orbitals or sites in its cell."""
    if model.n_orbitals != 1:
        raise InputError(f"The {label} treats one band, and this model has {model.n_orbitals}. Use {instead}.")
