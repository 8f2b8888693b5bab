"""The vertex from a measured two-particle Green's function."""

from __future__ import annotations

from triqs_edf import ImpuritySolution, VertexPlugin
from triqs_edf.toolkit import TabulatedVertex

from ..shared.amputation import amputated_vertex


class Measured(VertexPlugin):
    """The three-frequency vertex, from cthyb's G2_iw_ph or from given data, for `ladder_df`."""

    form = TabulatedVertex.form
    needs = frozenset({"g2"})

    def build(self, solution: ImpuritySolution) -> TabulatedVertex:
        return amputated_vertex(solution)
