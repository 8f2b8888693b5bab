"""What every local vertex offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...base.basis import Basis, as_indices
from ...base.free_memory import require_memory
from ...base.linalg import Array
from ...base.options import integer
from ...errors import EdfWarning, unknown
from ...model.spin import SU2

_BYTES_AT_ONCE = 2**24  # of a slice, so that a form's temporaries stay small


@dataclass(frozen=True, eq=False)
class Vertex(ABC):
    """The full local vertex F_r(ω, ω′, ν)_abcd, with F_c → U_c and F_s → −U_s.

    Leg a leaves at ω and b enters at ω + ν; c enters at ω′ and d leaves at ω′ + ν.
    A subclass is a frozen dataclass with a `form` of its own. Its fields are archived, so they hold only
    arrays, numbers, strings, and lists and dicts of those.
    """

    form: ClassVar[str]
    forms: ClassVar[dict[str, type[Vertex]]] = {}  # the subclasses that have been imported
    basis: Basis
    converged: bool = field(default=True, kw_only=True)
    fault: str = field(default="", kw_only=True)  # why it has not converged, if that is known

    def __init_subclass__(cls) -> None:
        if "form" in vars(cls):
            Vertex.forms[cls.form] = cls

    @property
    def warnings(self) -> tuple[EdfWarning, ...]:
        """What a result that uses this vertex must be warned of."""
        return ()

    @property
    def channels(self) -> tuple[str, ...]:
        """Its particle-hole channels."""
        return SU2.channels

    @property
    def merged(self) -> Vertex:
        """What an extension gets. It differs for the vertices of several impurities."""
        return self

    def slice(self, channel: str, n: ArrayLike, n_prime: ArrayLike, m: int) -> Array:
        """F_r as [n, n′, a, b, c, d] at one bosonic index, for `channel` "c" or "s"; with spinors, "ph"."""
        if channel not in self.channels:
            raise unknown("channel", channel, self.channels)
        n, n_prime, m = as_indices(n), as_indices(n_prime), integer("m", m)
        one = self.evaluate(channel, n[:1], n_prime[:1], m)
        what = f"a slice of the vertex with {len(n)}×{len(n_prime)} frequencies"
        require_memory(2.0 * one.nbytes * len(n) * len(n_prime), what, "Ask for fewer, or for a few rows at a time.")
        if one.nbytes * len(n) * len(n_prime) <= _BYTES_AT_ONCE:
            return self.evaluate(channel, n, n_prime, m)
        whole = np.empty((len(n), len(n_prime), *one.shape[2:]), complex)
        step = max(1, _BYTES_AT_ONCE // whole[0].nbytes)
        for start in range(0, len(n), step):
            whole[start : start + step] = self.evaluate(channel, n[start : start + step], n_prime, m)
        return whole

    def on_box(self, channel: str, n: Array, n_prime: Array, m: int) -> Array:
        """`evaluate` as a matrix [n, pair, n′, pair]."""
        f = self.evaluate(channel, n, n_prime, m)
        return f.reshape(*f.shape[:2], f.shape[2] ** 2, -1).swapaxes(1, 2)

    @abstractmethod
    def evaluate(self, channel: str, n: Array, n_prime: Array, m: int) -> Array:
        """`slice`, with its arguments already checked."""
