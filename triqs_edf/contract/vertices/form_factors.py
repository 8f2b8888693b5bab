"""A vertex with product form factors, which a ladder treats by FFT, and the other forms as cases of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial, singledispatch
from typing import ClassVar, NamedTuple

import numpy as np

from ...base.linalg import Array, dagger, inv
from ...errors import InputError
from ...model.spin import SU2
from .base import Vertex
from .separable import SeparableVertex

Lifts = tuple[Array, Array]


class LocalSums(NamedTuple):
    """The vertex summed with the impurity's bubble x = −T g g, over `FormFactorVertex.pairs`."""

    once: Array  # y in Σ_ω′ F x = Σ_i f_i y_i, [m, state, pair]
    twice: Array  # Σ_ωω′ x F x, [m, pair, pair]


@dataclass(frozen=True, eq=False)
class FormFactorVertex(Vertex):
    """F_r = Σ_ij f_i(ω, ν) M_r,ij(ν) f̄_j(ω′, ν), where each form factor is a sum of products of two legs:

        f_i = Σ_(p, q) C1_p(ω)_aa′ C2_q(ω+ν)_b′b,    f̄_j = Σ_(p, q) C3_p(ω′)_c′c C4_q(ω′+ν)_dd′

    The legs are matrices, so the form holds in any orbital basis. M is a matrix over the states (i, a′b′), with
    the pair running fastest, and obeys M(−ν) = M(ν)†.
    """

    form: ClassVar[str] = "form_factors"
    bare: dict[str, Array]  # the limit of M_r at large ν for r = c, s, [state, state]
    phi: dict[str, Array]  # M_r without that limit, [bosonic node, state, state]
    pairs: Array  # the pairs (ab) that M joins, as ascending a · n_orbitals + b
    terms: Array  # [term, 3]: a row (i, p, q) adds the product of the legs p and q to f_i
    legs: Array  # C1 to C4, [4, p, fermionic node, a, b]
    g: Array  # a Green's function, [fermionic node, a, b]: a leg may tend to a constant, so it is interpolated as C g
    pair: dict[str, Array] = field(default_factory=dict, kw_only=True)  # what is known of the particle-particle channel

    @classmethod
    def direct_sum(cls, parts: Sequence[Vertex], places: Sequence[Array]) -> FormFactorVertex:
        """Several impurities' vertices as one, over their own pairs only. `places` are isometries [orbital, own]."""
        return _direct_sum(parts, places)

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(self.phi)

    @property
    def n_orbitals(self) -> int:
        return int(self.g.shape[-1])

    @property
    def n_factors(self) -> int:
        return int(self.terms[:, 0].max()) + 1

    def matrix(self, channel: str, m: Array | None = None) -> Array:
        """M_r as [m, state, state], by default on the bosonic nodes."""
        phi = self.phi[channel]
        return self.bare[channel] + (phi if m is None else self.basis.boson.evaluate(phi, m))

    def leg(self, number: int, n: Array) -> Array:
        """C1, C2, C3 or C4 at any fermionic indices, as [p, n, a, b]."""
        evaluate = self.basis.fermion.evaluate
        return np.array([evaluate(leg @ self.g, n) for leg in self.legs[number - 1]]) @ inv(evaluate(self.g, n))

    def local_sums(self, channel: str, m: Array) -> LocalSums | None:
        """F x and x F x, from a vertex that knows them better than its M does. Their summands fall slowly."""
        return None

    def evaluate(self, channel: str, n: Array, n_prime: Array, m: int) -> Array:
        size, (a, b) = self.n_orbitals, np.divmod(self.pairs, self.n_orbitals)
        c1, c2, c3, c4 = self.leg(1, n), self.leg(2, n + m), self.leg(3, n_prime), self.leg(4, n_prime + m)
        left = np.zeros((len(n), size, size, self.n_factors, len(a)), complex)
        right = np.zeros((self.n_factors, len(a), len(n_prime), size, size), complex)
        for i, p, q in self.terms:
            left[:, :, :, i] += np.einsum("nak,nkb->nabk", c1[p][:, :, a], c2[q][:, b])
            right[i] += np.einsum("nkc,ndk->kncd", c3[p][:, a], c4[q][:, :, b])
        matrix = self.matrix(channel, np.array([m]))[0]
        values = left.reshape(-1, len(matrix)) @ matrix @ right.reshape(len(matrix), -1)
        return np.moveaxis(values.reshape(len(n), size, size, len(n_prime), size, size), 3, 1)


@singledispatch
def form_factors(vertex: Vertex | None) -> FormFactorVertex:
    """The part of `vertex` that a ladder with form factors uses. Another form joins by `form_factors.register`."""
    raise InputError(
        f"A vertex of the form {getattr(vertex, 'form', None)!r} has no form factors. "
        "Use vertex='projected', which also takes a measured G2."
    )


def forms_with_factors() -> frozenset[str]:
    """The names of the forms, among those imported, that `form_factors` takes."""
    refusal = form_factors.dispatch(object)
    return frozenset(form for form, kind in Vertex.forms.items() if form_factors.dispatch(kind) is not refusal)


@form_factors.register(FormFactorVertex)
def _as_it_is(vertex: FormFactorVertex) -> FormFactorVertex:
    return vertex


@form_factors.register(SeparableVertex)
def _from_separable(vertex: SeparableVertex) -> FormFactorVertex:
    """One form factor, with M = γ_r: the vertex without its crossed channels."""
    bare, phi = ({r: part[r] for r in SU2.channels} for part in (vertex.bare, vertex.phi))
    pairs, terms = np.arange(vertex.g.shape[-1] ** 2), np.zeros((1, 3), int)
    return FormFactorVertex(vertex.basis, bare, phi, pairs, terms, vertex.legs[:, None], vertex.g)


@dataclass(frozen=True, eq=False)
class Converted(FormFactorVertex):
    """What `form_factors` makes of a vertex in another form, which supplies the `local_sums`."""

    sums: Callable[[str, Array], LocalSums | None]

    def local_sums(self, channel: str, m: Array) -> LocalSums | None:
        return self.sums(channel, m)


def _sums_of(parts: Sequence[FormFactorVertex], lifts: Sequence[Lifts], channel: str, m: Array) -> LocalSums | None:
    once, twice = [], []
    for part, (on_pairs, on_states) in zip(parts, lifts, strict=True):
        if (sums := part.local_sums(channel, m)) is None:
            return None
        once.append(on_states @ sums.once @ dagger(on_pairs))
        twice.append(on_pairs @ sums.twice @ dagger(on_pairs))
    return LocalSums(np.sum(once, axis=0), np.sum(twice, axis=0))


def _direct_sum(vertices: Sequence[Vertex], places: Sequence[Array]) -> FormFactorVertex:
    parts = [form_factors(vertex) for vertex in vertices]
    basis, terms = parts[0].basis, parts[0].terms
    if not all(np.array_equal(part.terms, terms) for part in parts):
        raise InputError("The vertices of all impurities must have the same form factors.")
    supports = [np.abs(np.kron(place, place)[:, part.pairs]) for part, place in zip(parts, places, strict=True)]
    pairs = np.flatnonzero(np.hstack(supports).max(axis=1) > 1e-14)
    lifts = [_lifts(part, place, pairs) for part, place in zip(parts, places, strict=True)]
    on_states = [lift for _, lift in lifts]

    def joined(values: Sequence[Array], lifts: Sequence[Array]) -> Array:
        return np.sum([lift @ x @ dagger(lift) for x, lift in zip(values, lifts, strict=True)], axis=0)

    rest = np.eye(len(places[0])) - sum(place @ dagger(place) for place in places)  # orbitals of no impurity
    return Converted(
        basis,
        {r: joined([part.bare[r] for part in parts], on_states) for r in parts[0].phi},
        {r: joined([part.phi[r] for part in parts], on_states) for r in parts[0].phi},
        pairs,
        terms,
        joined([part.legs for part in parts], places),
        joined([part.g for part in parts], places) + rest / basis.fermion.iw[:, None, None],
        partial(_sums_of, parts, lifts),
        converged=all(vertex.converged for vertex in vertices),
        fault=next((vertex.fault for vertex in vertices if vertex.fault), ""),
    )


def _lifts(part: FormFactorVertex, place: Array, pairs: Array) -> Lifts:
    """The matrices that take the pairs of one impurity, and its states, to those of the sum."""
    on_pairs = np.kron(place, place.conj())[np.ix_(pairs, part.pairs)]
    return on_pairs, np.kron(np.eye(part.n_factors), on_pairs)
