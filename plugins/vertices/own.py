"""The vertex that a solver hands on."""

from __future__ import annotations

from triqs_edf import ImpuritySolution, InputError, Vertex, VertexPlugin


class Own(VertexPlugin):
    """The solver's own vertex, for a solver that has one."""

    needs = frozenset({"vertex"})

    def build(self, solution: ImpuritySolution) -> Vertex:
        if solution.vertex is None:
            raise InputError("The solver says that it provides a vertex, but gave none.")
        return solution.vertex
