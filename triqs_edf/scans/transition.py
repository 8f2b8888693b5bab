"""What the search for a critical temperature returns."""

from __future__ import annotations

from dataclasses import dataclass
from math import pi
from typing import TYPE_CHECKING

from ..loops.job import BOLTZMANN
from ..results.records import Coded, Record

if TYPE_CHECKING:
    from .table import Scan


@dataclass(frozen=True, eq=False, repr=False)
class CriticalTemperature:
    """Temperatures are in the lattice's energy unit. `notes` say in words what limits the value."""

    scan: Scan  # the points of the search, in the order in which they ran
    order: str  # "pairing" or "magnetic"
    criterion: str
    converged: bool  # False if failed points or max_time cut the search short
    temperature: float | None = None  # None if no transition was found
    uncertainty: float = 0.0  # of the search alone: the width of its last interval, or the spread of two extrapolations
    extrapolated: bool = False
    coarse_n_k: tuple[int, ...] = ()  # the mesh on which the search was repeated, if it was
    coarse_temperature: float | None = None
    depends_on_mesh: bool | None = None  # None if that was not checked
    symmetry: str = ""  # of the leading gap
    q: tuple[float, ...] = ()  # the ordering vector, in radians
    notes: tuple[str, ...] = ()

    @property
    def kelvin(self) -> float | None:
        """The critical temperature in kelvin, if the lattice's energy unit is eV."""
        in_ev = self.scan.energy_unit.lower() == "ev"
        return self.temperature / BOLTZMANN if self.temperature is not None and in_ev else None

    def summary(self) -> str:
        """A few lines for a person."""
        value = "not found"
        if self.temperature is not None:
            value = f"{self.temperature:.4g} ± {self.uncertainty:.1g} {self.scan.energy_unit}"
            value += "" if self.kelvin is None else f" ({self.kelvin:.4g} K)"
            value += ", EXTRAPOLATED" * self.extrapolated + ", DEPENDS ON THE MESH" * bool(self.depends_on_mesh)
        coarse = "none" if self.coarse_temperature is None else f"{self.coarse_temperature:.4g}"
        lines = [
            ("order", self.order + f", {self.symmetry}" * bool(self.symmetry) + _at(self.q)),
            ("T_c", value),
            ("criterion", self.criterion),
            ("mesh", f"{coarse} on {'x'.join(map(str, self.coarse_n_k))} k-points" if self.coarse_n_k else ""),
            *(("note", note) for note in self.notes),
        ]
        return "\n".join(f"{key:<11}{text}" for key, text in lines if text)

    def __repr__(self) -> str:
        return f"<CriticalTemperature of {self.order} order: {self.temperature}, extrapolated={self.extrapolated}>"


def _at(q: tuple[float, ...]) -> str:
    return f" at Q = ({', '.join(f'{x / pi:.3g}' for x in q)}) π" if q else ""


FINDINGS = Record(  # scan/findings of an archive; the rules are those of `results.schema`
    {
        "order": "order",
        "criterion": "criterion",
        "converged": "converged",
        "temperature": "temperature",
        "uncertainty": "uncertainty",
        "extrapolated": "extrapolated",
        "coarse_n_k": Coded("coarse_n_k", list, tuple),
        "coarse_temperature": "coarse_temperature",
        "depends_on_mesh": "depends_on_mesh",
        "symmetry": "symmetry",
        "q": Coded("q", list, tuple),
        "notes": Coded("notes", list, tuple),
    },
    apart=("scan",),
)
