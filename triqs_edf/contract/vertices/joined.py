"""The vertices of several impurities as one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...base.linalg import Array, dagger
from ...errors import EdfWarning
from ...model.impurities import turned
from .base import Vertex
from .form_factors import FormFactorVertex, form_factors
from .separable import SeparableVertex
from .tabulated import TabulatedVertex

_LEGS = {"c": "+--+", "s": "+--+", "ph": "+--+", "e": "++--", "o": "++--"}  # of a matrix over pairs, in each channel


@dataclass(frozen=True, eq=False)
class JoinedVertex(Vertex):
    """F = Σ_i F_i, where impurity i has the vertex parts[sources[i]], and places[i] on each leg.

    A place is an isometry [all orbitals, the part's orbitals]: it both turns the part and moves it to its block.
    """

    form: ClassVar[str] = "joined"
    parts: list[Vertex]
    sources: list[int]
    places: list[Array]

    @classmethod
    def of(cls, parts: Sequence[Vertex], sources: Sequence[int], places: Sequence[Array]) -> JoinedVertex:
        """It has converged if all its parts have."""
        converged, fault = all(part.converged for part in parts), next((p.fault for p in parts if p.fault), "")
        return cls(parts[0].basis, list(parts), list(sources), list(places), converged=converged, fault=fault)

    @property
    def warnings(self) -> tuple[EdfWarning, ...]:
        return tuple(warning for part in self.parts for warning in part.warnings)

    @property
    def channels(self) -> tuple[str, ...]:
        return self.parts[0].channels

    def evaluate(self, channel: str, n: Array, n_prime: Array, m: int) -> Array:
        values = [part.evaluate(channel, n, n_prime, m) for part in self.parts]
        return _summed([values[source] for source in self.sources], self.places, _LEGS[channel])

    @cached_property
    def merged(self) -> Vertex:
        """The same vertex in the form of its parts, which is what an extension gets; itself for an unknown form."""
        parts, kind = [self.parts[source] for source in self.sources], type(self.parts[0])
        defining = next(base for base in kind.__mro__ if "evaluate" in vars(base))  # a sum must keep all its terms
        if any(type(part) is not kind for part in parts):
            return self
        if hasattr(kind, "direct_sum") and any("direct_sum" in vars(base) for base in _down_to(kind, defining)):
            whole: Vertex = kind.direct_sum(parts, self.places)
        elif defining is SeparableVertex:
            whole = _separable(parts, self.places)  # type: ignore[arg-type]
        elif defining is TabulatedVertex:
            whole = _tabulated(parts, self.places)  # type: ignore[arg-type]
        else:
            return self
        return replace(whole, converged=self.converged, fault=self.fault)


def _down_to(kind: type, base: type) -> tuple[type, ...]:
    return kind.__mro__[: kind.__mro__.index(base) + 1]


@form_factors.register(JoinedVertex)
def _factors_of_the_parts(vertex: JoinedVertex) -> FormFactorVertex:
    return FormFactorVertex.direct_sum([vertex.parts[source] for source in vertex.sources], vertex.places)


def _summed(values: Sequence[Array], places: Sequence[Array], legs: str) -> Array:
    """Σ_i values[i], with places[i] on each of the last axes. Only the orbitals that a place reaches are touched."""
    total = np.zeros((*values[0].shape[: -len(legs)], *(len(places[0]),) * len(legs)), complex)
    for value, place in zip(values, places, strict=True):
        reached = np.flatnonzero(place.any(axis=1))
        block: tuple[Any, ...] = (..., *np.ix_(*[reached] * len(legs)))
        total[block] += turned(value, place[reached], legs)
    return total


def _separable(parts: Sequence[SeparableVertex], places: Sequence[Array]) -> SeparableVertex:
    """Orbitals that no part reaches get C = 1. Where the parts' z differ, each z Λ is a block of the matrix L."""
    basis, size = parts[0].basis, len(places[0])
    rest = np.eye(size) - sum(place @ dagger(place) for place in places)
    rest[np.abs(rest) < 1e-12] = 0
    one_z = all(not part.rungs and part.z == parts[0].z for part in parts)

    def over_pairs(values: list[Array], channel: str) -> Array:
        split = [x.reshape(*x.shape[:-2], *(place.shape[1],) * 4) for x, place in zip(values, places, strict=True)]
        return _summed(split, places, _LEGS[channel]).reshape(*values[0].shape[:-2], size**2, size**2)

    return SeparableVertex(
        basis,
        {r: over_pairs([part.bare[r] for part in parts], r) for r in parts[0].bare},
        {r: over_pairs([part.phi[r] for part in parts], r) for r in parts[0].phi},
        {r: float(np.mean([part.z[r] for part in parts])) for r in parts[0].z},
        _summed([part.legs for part in parts], places, "+-") + rest,
        _summed([part.outer for part in parts], places, "+-") + rest,
        _summed([part.g for part in parts], places, "+-") + rest / basis.fermion.iw[:, None, None],
        {} if one_z else {r: over_pairs([part.rung(r) for part in parts], r) for r in parts[0].bare},
    )


def _tabulated(parts: Sequence[TabulatedVertex], places: Sequence[Array]) -> TabulatedVertex:
    """On the largest box that all parts have."""
    size, last = np.min([part.box for part in parts], axis=0)
    n = np.arange(-size, size)
    whole = JoinedVertex.of(parts, range(len(parts)), places)
    values = {r: np.array([whole.evaluate(r, n, n, m) for m in range(-last, last + 1)]) for r in parts[0].values}
    return TabulatedVertex(whole.basis, values)
