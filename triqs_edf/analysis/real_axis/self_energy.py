"""Σ(k, ω) on the real axis, as users get it."""

from __future__ import annotations

import os
import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base.linalg import Array
from ...base.options import positive
from ...base.parallel import limited_threads
from ...errors import ContinuationWarning
from ...formats import single_group, triqs_containers
from ...results.result import Result
from ..paths import KPath, as_momenta
from .requests import as_frequencies, require_room
from .sigma_density import SigmaDensity, sigma_density

POOR_FIT = 0.1  # a misfit that is named
FORMAT = "self_energy_format_version", 1


@dataclass(frozen=True, eq=False, repr=False)
class SelfEnergy:
    """A causal Σ(ω + i0) for one spin, with ω measured from μ. Hartree-Fock is included, less any double counting.

    `values` is [ω, k, a, b] over the orbitals of the cell, or without `k` the mean over the zone, [ω, a, b].
    """

    omega: Array
    k: Array | None
    values: Array
    _density: SigmaDensity
    spinors: bool = False  # whether the indices are 2 · orbital + spin

    @property
    def misfit(self) -> float:
        """The largest miss of the Matsubara Σ at any k of the mesh, over the size of its dynamic part."""
        return float(self._density.misfit.max())

    def at(self, omega: ArrayLike, k: KPath | ArrayLike | None = None) -> SelfEnergy:
        """The same Σ at other frequencies `omega` and momenta `k`, with no new fit."""
        return _evaluated(self._density, omega, k, self.spinors)

    def __call__(self, omega: ArrayLike, k: KPath | ArrayLike | None = None) -> Array:
        """The `values` at the frequencies `omega` and the momenta `k`."""
        return self.at(omega, k).values

    def to_triqs(self, point: int | None = None) -> Any:
        """A BlockGf on a `MeshReFreq`, which needs evenly spaced `omega`. With several k, `point` picks one."""
        return triqs_containers.real_block_gf(self.omega, self.values, self.k is not None, point, self.spinors)

    def save(self, path: str | os.PathLike[str], *, group: str = "self_energy", overwrite: bool = False) -> None:
        """Write the values and the fit to `group` of the HDF5 file `path`, which may be the run's archive.

        Only an earlier Σ(ω) is replaced there, unless `overwrite` is set. `load_self_energy` reads it.
        """
        members = {"omega": self.omega, "k": self.k, "values": self.values, "fit": asdict(self._density)}
        single_group.write(path, group, FORMAT, members | {"spinors": self.spinors or None}, overwrite)

    def __repr__(self) -> str:
        where = "local" if self.k is None else f"at {len(self.k)} k"
        return f"<SelfEnergy: {len(self.omega)} frequencies, {where}, misfit {self.misfit:.1%}>"


def self_energy(
    result: Result,
    omega: ArrayLike | None = None,
    *,
    k: KPath | ArrayLike | None = None,
    impurity: bool = False,
    noise: float | None = None,
) -> SelfEnergy:
    """Σ(k, ω) of `result` at the real frequencies `omega`, by default 601 over the whole spectrum.

    `k` is a `k_path` or momenta in radians; without it, Σ is averaged over the zone. `impurity` leaves out the
    nonlocal part. Σ is causal by construction, and as smooth as the errors of the solver and the ladder demand.
    `noise` replaces the estimate of the solver's relative error. A ContinuationWarning names the k at which no causal
    Σ fits. The `values` of the `SelfEnergy` are [ω, k, a, b] or [ω, a, b], in the unit of the hoppings.

    Example: `self_energy(result, [0.0], k=[[np.pi, 0]]).values[0, 0].imag`.
    """
    cutoff = result.lattice.basis.cutoff
    omega = np.linspace(-cutoff / 2, cutoff / 2, 601) if omega is None else omega
    _checked(omega, k, cutoff, result.model.lattice.dimension, result.model.n_orbitals)
    return _evaluated(fitted(result, impurity, noise), omega, k, result.model.lattice.spinors)


def load_self_energy(path: str | os.PathLike[str], *, group: str = "self_energy") -> SelfEnergy:
    """The `SelfEnergy` that its `save` wrote to `group` of the file `path`. It needs no result to be evaluated."""
    stored = single_group.read(path, group, FORMAT)
    density, spinors = SigmaDensity(**stored["fit"]), bool(stored.get("spinors"))
    return SelfEnergy(stored["omega"], stored.get("k"), stored["values"], density, spinors)


def fitted(result: Result, impurity: bool = False, noise: float | None = None) -> SigmaDensity:
    """The causal fit of a result, with a warning where it misses the data."""
    with limited_threads(1):  # the matrices are small
        density = sigma_density(result.lattice, impurity, None if noise is None else positive("noise", noise))
    if (poor := density.misfit > POOR_FIT).any():
        where = "in the impurity's Σ"
        if len(density.mesh_k):
            worst = ", ".join(f"{x / np.pi:.3g}" for x in density.mesh_k[density.misfit.argmax()])
            where = f"at k = ({worst}) π, and by over {POOR_FIT:.0%} at {poor.sum()} of {len(poor)} irreducible k"
        message = f"No causal Σ fits the Matsubara data: the best one misses by {density.misfit.max():.0%} {where}."
        warnings.warn(f"{message} Do not trust the spectrum there.", ContinuationWarning, stacklevel=3)
    return density


def _checked(omega: ArrayLike, k: Any, cutoff: float, dimension: int, size: int) -> tuple[Array, Array | None]:
    frequencies, momenta = as_frequencies(omega, cutoff), None if k is None else as_momenta(k, dimension)
    require_room("Σ(k, ω)", len(frequencies), 1 if momenta is None else len(momenta), size, size, itemsize=16)
    return frequencies, momenta


def _evaluated(density: SigmaDensity, omega: ArrayLike, k: KPath | ArrayLike | None, spinors: bool) -> SelfEnergy:
    frequencies, momenta = _checked(omega, k, density.nodes[-1], len(density.origin), len(density.constant))
    with limited_threads(1):
        values = density(frequencies, momenta)
    return SelfEnergy(frequencies, momenta, values[:, 0] if k is None else values, density, spinors)
