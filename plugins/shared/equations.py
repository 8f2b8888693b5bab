"""The choice between the paper's equations and their matrix form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from triqs_edf import Model, Option, Plugin
from triqs_edf.toolkit import Array, Basis, Interaction

from .matrix_parquet import solve_matrix_parquet
from .parquet import Parquet, solve_parquet


def suits_the_paper(interaction: Interaction) -> bool:
    """Whether there are at most two orbitals, and no channel is attractive.

    Only eigenvalues count, so the answer is the same in every orbital basis. One eigenvalue of Λ_c may be
    negative: the orbital moment feels 3J − U, which is below zero in the paper's own model. For Kanamori's
    interaction the rule is U/5 ≤ J ≤ U/3.
    """
    if (interaction := interaction.on_orbitals).n_orbitals != 2:
        return interaction.n_orbitals == 1
    bare = interaction.bare
    charge, pairing = np.linalg.eigvalsh([bare["c"], bare["e"] + bare["o"]])
    return bool(min(charge[1], pairing[0]) >= -1e-9 * np.abs(charge).max())


class TwoForms(Plugin):
    """A plugin that has the paper's equations and a form of them that holds in any orbital basis."""

    equations = Option(
        "auto",
        "the paper's, orbital by orbital and with one z for each channel, or their matrix form; "
        "auto takes the paper's for one or two orbitals with no attractive channel",
        choices=("auto", "paper", "matrix"),
    )
    former_options = {"equations": "paper"}  # noqa: RUF012

    def decide(self, models: Sequence[Model]) -> dict[str, Any]:
        if self.equations != "auto":
            return {}
        return {"equations": "paper" if all(suits_the_paper(model.interaction) for model in models) else "matrix"}

    def uses_matrices(self, interaction: Interaction) -> bool:
        """A run has decided beforehand. A plugin that is called by itself decides here."""
        return not suits_the_paper(interaction) if self.equations == "auto" else self.equations == "matrix"

    def solve_parquet(
        self, basis: Basis, interaction: Interaction, line: Array, start: dict[str, Any], rough: bool = False
    ) -> Parquet:
        """Φ_r with this line, from the `state` of an earlier solution. A loop that is sure to return may be `rough`."""
        if self.uses_matrices(interaction):
            return solve_matrix_parquet(basis, interaction.bare, line, start.get("matrix"), 0.1 if rough else 1e-5)
        return solve_parquet(basis, interaction.bare, line, start.get("z"))
