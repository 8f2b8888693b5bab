"""What a DFT+DMFT archive holds, in one form for all programs."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...base.linalg import Array, dagger
from ..reading import GfData, OperatorData

Spins = dict[str, GfData]  # "up" and "down", each one matrix over the orbitals of a shell


@dataclass(frozen=True, eq=False)
class StoredBands:
    """H(k) and the projectors, in the order of the file."""

    h_k: Array  # [k, band, band], zero beyond `n_bands`
    projectors: Array  # [k, orbital, band]: the shells one after the other, in the global frame
    n_bands: Array
    weights: Array  # [k], with the sum 1
    k: Array | None = None  # [k, 3], in fractions of the reciprocal vectors
    symmetries: Array | None = None  # [operation, orbital, orbital], which complete a sum over a reduced mesh
    time_reversed: Array | None = None
    units: Array | None = None
    first_axis_fastest: bool = False  # the order in which the program lists a whole mesh
    rotations: Array | None = None  # [operation, i, j]: how `symmetries` act on k, or their inverses

    @property
    def is_weighted(self) -> bool:
        """Whether the weights differ."""
        return bool(np.ptp(self.weights) > 1e-4 * self.weights.max())


@dataclass(frozen=True, eq=False)
class DensityDensity:
    """½ Σ (opposite_ab n_aσ n_b−σ + equal_ab n_aσ n_bσ), where `equal` has no diagonal."""

    opposite: Array
    equal: Array
    with_exchange: bool = False  # whether Kanamori's spin flip and pair hopping belong to it


@dataclass(frozen=True, eq=False)
class Shell:
    """One correlated shell. Its functions and its interaction are on the solver's orbitals.

    Those are the first `size` columns of the unitary `frame`: X_local = frame† X_global frame.
    """

    orbitals: tuple[int, ...]  # rows of the projectors
    frame: Array
    size: int
    kind: int  # equal for equivalent shells
    angular_momentum: int | None = None
    interaction: OperatorData | DensityDensity | None = None  # an operator acts on ("up" or "down", a)
    sigma: Spins | None = None
    green: Spins | None = None
    double_counting: Array | None = None  # over all the columns of `frame`
    blocks: dict[str, list[int]] | None = None  # the orbitals of each of the solver's blocks, if the archive says
    harmonics: Array | None = None  # ⟨orbital|real harmonic⟩ in the global frame, if the orbitals may be complex
    is_static: bool = False  # whether Σ is a mean field, which only shifts the levels
    spinors: Array | None = None  # with spin-orbit coupling: ⟨stored orbital|real orbital a, spin σ⟩ at 2a + σ

    @property
    def n_orbitals(self) -> int:
        """Of the solver, without their spins."""
        return self.size if self.spinors is None else self.size // 2

    @property
    def name(self) -> str:
        letter = {0: "s ", 1: "p ", 2: "d ", 3: "f ", None: ""}.get(self.angular_momentum, "")
        spinors = "" if self.spinors is None else " with spinors"
        return f"{self.n_orbitals} {letter}orbital{'s' * (self.n_orbitals != 1)}{spinors}"

    def turned(self, columns: Array) -> "Shell":
        """With its frame, functions and double counting on these combinations of the solver's orbitals."""
        whole = np.eye(len(self.frame), dtype=complex)
        whole[: self.size, : self.size] = columns

        def function(spins: Spins | None) -> Spins | None:
            return spins and {spin: replace(g, data=dagger(columns) @ g.data @ columns) for spin, g in spins.items()}

        return replace(
            self,
            frame=self.frame @ whole,
            sigma=function(self.sigma),
            green=function(self.green),
            double_counting=None if self.double_counting is None else dagger(whole) @ self.double_counting @ whole,
        )


@dataclass(frozen=True, eq=False)
class Content:
    """One archive. `notes` say where things were found, and `doubts` what may have been misread."""

    program: str
    bands: StoredBands
    shells: tuple[Shell, ...]
    density: float | None  # electrons in these bands; None if μ was held
    mu: float | None = None
    notes: tuple[str, ...] = ()
    other_files: tuple[Path, ...] = ()
    iteration: int | None = None  # the number of this one, if it is known
    kept: tuple[int, ...] = ()  # the numbers of all that the archive keeps, ascending
    doubts: tuple[str, ...] = ()

    @property
    def has_spinors(self) -> bool:
        return self.shells[0].spinors is not None

    @property
    def kinds(self) -> list[Shell]:
        """The first shell of each kind."""
        firsts = np.unique([shell.kind for shell in self.shells], return_index=True)[1]
        return [self.shells[first] for first in firsts]
