"""What the transport analysis gives."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..base.basis import Basis, as_indices
from ..base.linalg import Array
from ..errors import EdfWarning, unknown

AXES = "xyz"
QUANTITIES = "resistivity", "resistivity_bubble", "seebeck", "thermal_conductivity"


def column_names(dimension: int) -> list[str]:
    """Those that a scan's table gets."""
    return [f"{name}_{axis}{axis}" for name in QUANTITIES for axis in AXES[:dimension]]


@dataclass(frozen=True, eq=False)
class Correlator:
    """Λ_ij(iν) of the current on the mesh of a run. Each array ends in the axes [i, j]."""

    basis: Basis
    bubble: Array  # on the bosonic nodes
    f_sum: Array  # ⟨∂²H/∂k_i ∂k_j⟩
    lacking: Array  # the correction at ν = 0 that the f-sum rule asks for
    m: Array  # where the corrections were computed
    parts: Array  # [3, m]: the local vertex, the crossed ladder, and the diagrams with two ladders

    def correction(self, m: Array) -> Array:
        """Between the computed frequencies ν² times it is a spline in log ν, and beyond them a constant."""
        from scipy.interpolate import CubicSpline

        if not len(self.m):
            return np.zeros((len(m), *self.f_sum.shape))
        known, size = self.parts.sum(axis=0), np.maximum(abs(m), 1)
        spline = CubicSpline(np.log(self.m[1:]), known[1:] * self.m[1:, None, None] ** 2)
        found = spline(np.log(np.minimum(size, self.m[-1]))) / size[:, None, None] ** 2.0
        return np.where(m[:, None, None] == 0, known[0], found)

    def in_frame(self, frame: Array) -> Correlator:
        """With each tensor T replaced by `frame`ᵀ T `frame`."""
        names = "bubble", "f_sum", "lacking", "parts"
        return replace(self, **{name: frame.T @ getattr(self, name) @ frame for name in names})


@dataclass(frozen=True, eq=False, repr=False)
class Transport:
    """The transport tensors [i, j] along the Cartesian axes of the lattice's `units`, for both spins.

    `units` names the unit of each quantity. `conductivity` and `dc` hold the vertex corrections if `corrected` is set.
    `seebeck` and `thermal_conductivity` are always those of the bubble.
    """

    omega: Array
    conductivity: Array  # Re σ(Ω), [Ω, i, j]
    bubble: Array  # the same without vertex corrections
    dc: Array
    dc_bubble: Array
    seebeck: Array
    thermal_conductivity: Array  # of the electrons, at zero current
    corrected: bool
    correction_spread: float  # how far the corrected dc differs between continuations, relative; else NaN
    n_k: tuple[int, ...]  # the finest mesh of the sum
    k_error: float  # its relative change from the mesh before
    units: dict[str, str]
    correlator: Correlator
    warnings: tuple[EdfWarning, ...] = ()

    @property
    def correction(self) -> Array:
        """What the vertex adds to `bubble`, as [Ω, i, j]."""
        return self.conductivity - self.bubble

    @property
    def resistivity(self) -> Array:
        """The inverse of `dc`. It is infinite along an axis that carries no current."""
        return self._inverse(self.dc)

    @property
    def resistivity_bubble(self) -> Array:
        """The same from `dc_bubble`."""
        return self._inverse(self.dc_bubble)

    def _inverse(self, sigma: Array) -> Array:
        inverse = np.linalg.pinv(sigma, rcond=1e-12, hermitian=True)
        blocked = 1 - (sigma @ inverse).diagonal() > 1e-6
        factor = 1e6 if self.units["resistivity"] == "µΩ cm" else 1
        return factor * inverse + np.diag(np.where(blocked, np.inf, 0))

    @property
    def f_sum(self) -> Array:
        """(2/π) ∫ dΩ Re σ(Ω) by the f-sum rule, which is ⟨∂²H/∂k_i ∂k_j⟩ over the cell's volume."""
        return self.correlator.f_sum

    @property
    def f_sum_error(self) -> Array:
        """Λ(0) / `f_sum` − 1 along each axis, without the part that is due to the run's finite mesh."""
        excess = self.correlator.correction(np.zeros(1, int))[0] - self.correlator.lacking
        whole = self.f_sum.diagonal()
        return excess.diagonal() / np.where(whole > 1e-12 * whole.max(), whole, np.inf)

    def current_correlator(self, m: ArrayLike, part: str = "total") -> Array:
        """Λ(iν_m) = (2/π) ∫ dΩ Re σ Ω² / (Ω² + ν²) at the indices `m`, as [m, i, j]. It needs no continuation.

        It is summed on the run's own mesh. `part` is "total", "bubble" or "correction".
        """
        m, known = as_indices(m), self.correlator
        bubble, correction = known.basis.boson.evaluate(known.bubble, m).real, known.correction(m)
        parts = {"total": bubble + correction, "bubble": bubble, "correction": correction}
        if part not in parts:
            raise unknown("part", part, parts)
        return parts[part]

    def columns(self) -> dict[str, float]:
        """The diagonal elements, by names such as "resistivity_xx"."""
        values = np.ravel([getattr(self, name).diagonal() for name in QUANTITIES])
        return dict(zip(column_names(len(self.dc)), values.tolist(), strict=True))

    def summary(self) -> str:
        """A few lines for a person."""

        def along_axes(name: str) -> str:
            return ", ".join(f"{value:.4g}" for value in getattr(self, name).diagonal())

        bubble = f"the bubble: {along_axes('resistivity_bubble')}" if self.corrected else "the bubble"
        lines = {
            "rho": f"{along_axes('resistivity')} {self.units['resistivity']} ({bubble})",
            "seebeck": f"{along_axes('seebeck')} {self.units['seebeck']}",
            "kappa": f"{along_axes('thermal_conductivity')} {self.units['thermal_conductivity']}",
            "f-sum": "missed by " + ", ".join(f"{round(error, 3) + 0.0:+.1%}" for error in self.f_sum_error),
            "k-sum": f"{'x'.join(map(str, self.n_k))} points, to {self.k_error:.1%}",
        }
        return "\n".join(f"{key:<10} {text}" for key, text in lines.items())

    def __repr__(self) -> str:
        along = ", ".join(f"{value:.4g}" for value in self.resistivity.diagonal())
        return f"<Transport: resistivity {along} {self.units['resistivity']}, {len(self.omega)} frequencies>"
