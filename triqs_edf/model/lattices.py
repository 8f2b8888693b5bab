"""Tight-binding lattices: H(k) = Σ_R e^{ik·R} H(R), with k and R in lattice coordinates."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.linalg import Array, dagger
from ..base.options import real
from ..errors import InputError
from ..formats.centres import centres_beside
from ..formats.digits import printed_decimals
from ..formats.spinors import kept_indices, paired_bands, refuse_spinor_file, spin_order
from ..formats.triqs_containers import hoppings_of, positions_of
from ..formats.unit_cell import cell_beside, read_cell
from ..formats.wannier90 import read_hoppings
from .geometry import balanced_positions
from .hoppings import Hoppings
from .rounding import has_six_decimals, restored_hoppings, tolerance_for
from .spin import with_spins
from .spin_terms import spin_orbit, zeeman
from .zone import named_points


@dataclass(frozen=True, eq=False, repr=False)
class Lattice(Hoppings):
    """A table of hoppings. Make one with the functions of `triqs_edf.lattices`."""

    @property
    def points(self) -> dict[str, Array]:
        """The named points of the zone, such as "K", with k in radians."""
        return named_points(self)[0]

    def with_field(self, field: ArrayLike) -> Lattice:
        """The lattice of spinors with −h σ_z on every orbital, or with −h·σ for a `field` of three components.

        The field is an energy, g μ_B B / 2, and acts on the spin alone. Example: `square().with_field(0.01)`.
        """
        both, term = self._with_spins(), zeeman(field)
        return both._plus(np.kron(np.eye(both.n_orbitals // 2), term), term)

    def with_spin_orbit(self, strength: float, orbitals: str | Sequence[str | None]) -> Lattice:
        """The lattice of spinors with λ L·S on its d orbitals, where λ is the `strength`.

        `orbitals` has a name for each orbital of the cell, as for `interactions.slater`, or None where there is no
        coupling. A name that comes again begins the next atom. All atoms have the same axes x, y and z.

        Example: `t2g.with_spin_orbit(0.1, orbitals=["xz", "yz", "xy"])`.
        """
        both = self._with_spins()
        return both._plus(spin_orbit(strength, orbitals, both.n_orbitals // 2))

    def _with_spins(self) -> Lattice:
        if self.spinors:
            return self
        if self.like_spinors is not None:
            raise InputError(f"This lattice may list both spins already: {self.like_spinors}. Say so with spinors=.")
        places = None if self.positions is None else np.repeat(self.positions, 2, axis=0)
        return replace(self, matrices=with_spins(self.matrices), positions=places, as_read=None, spinors=True)

    def _plus(self, local: Array, on_every_band: Array | None = None) -> Lattice:
        """With this term in H(R = 0)."""
        matrices = self.matrices + np.multiply.outer(~self.vectors.any(axis=1), local)
        return replace(self, matrices=matrices, as_read=None)

    def __repr__(self) -> str:
        size = f"{self.n_orbitals} {'spinors' if self.spinors else 'orbital(s)'}"
        return f"<Lattice: {self.dimension}D, {size}, {len(self.vectors)} hopping vectors>"


def from_hoppings(
    hoppings: Mapping[tuple[int, ...], ArrayLike],
    *,
    units: ArrayLike | None = None,
    energy_unit: str = "t",
    positions: ArrayLike | None = None,
    spinors: bool = False,
) -> Lattice:
    """A lattice from `hoppings` = {R: H(R)}, where R has two or three integers and H(R) is a matrix or a number.

    Give both R and −R; H(−R) must be H(R)†. `units` holds the lattice vectors as rows. `energy_unit`
    labels plots, and "eV" allows a temperature in kelvin. `positions` holds those of the orbitals as rows, in
    lattice coordinates; in a plane lattice, a third column is the height in units of the layer spacing.
    H(k) has no phase from them. With `spinors`, the index of H is 2a + σ, for the orbital a and the spin σ.

    Example: `from_hoppings({(1, 0): -1, (-1, 0): -1, (0, 1): -0.5, (0, -1): -0.5})`.
    """
    table = _table(hoppings)
    dimension, size = len(next(iter(table))), len(next(iter(table.values())))
    zero = np.zeros((size, size), complex)
    scale = max(np.abs(matrix).max() for matrix in table.values())
    hermitian = {(0,) * dimension: zero}
    for vector, matrix in table.items():
        opposite = tuple(-i for i in vector)
        partner = dagger(table.get(opposite, zero))
        if np.abs(matrix - partner).max() > 1e-10 * scale:
            if vector == opposite:
                raise InputError(f"The Hamiltonian is not Hermitian: {_onsite_fault(matrix)}.")
            fault = f"is not the conjugate transpose of H{opposite}" if opposite in table else f"has no H{opposite}"
            raise InputError(f"The Hamiltonian is not Hermitian: H{vector} {fault}.")
        if matrix.any():
            hermitian[vector], hermitian[opposite] = (matrix + partner) / 2, dagger(matrix + partner) / 2
    vectors = sorted(hermitian)
    matrices = np.array([hermitian[vector] for vector in vectors])
    if not isinstance(spinors, bool | np.bool_) or (spinors and size % 2):
        raise InputError(
            f"spinors must be true or false, and true needs an even size of H; got {spinors!r} and {size}."
        )
    more: dict[str, Any] = {"positions": _positions(positions, size), "spinors": bool(spinors)}
    return Lattice(np.array(vectors), matrices, _units(units, dimension), str(energy_unit), **more)


def _positions(given: ArrayLike | None, size: int) -> Array | None:
    if given is None:
        return np.zeros((1, 3)) if size == 1 else None
    with suppress(TypeError, ValueError):
        array = np.array(given, float)
        if array.shape in ((size, 2), (size, 3)) and np.isfinite(array).all():
            return np.pad(array, ((0, 0), (0, 3 - array.shape[1])))
    raise InputError(f"positions must hold two or three coordinates for each of the {size} orbitals; got {given!r}.")


def _onsite_fault(matrix: Array) -> str:
    a, b = np.unravel_index(np.abs(matrix - dagger(matrix)).argmax(), matrix.shape)
    if a == b:
        return f"the level [{a}, {a}] of H(R = 0) is not real: its imaginary part is {matrix[a, a].imag:.3g}"
    return f"the elements [{a}, {b}] and [{b}, {a}] of H(R = 0) are not each other's conjugate"


def _table(hoppings: Mapping[tuple[int, ...], ArrayLike]) -> dict[tuple[int, ...], Array]:
    if not isinstance(hoppings, Mapping) or not hoppings:
        raise InputError("hoppings must be a non-empty dict, such as {(1, 0): -1.0, (-1, 0): -1.0}.")
    table: dict[tuple[int, ...], Array] = {}
    for key, value in hoppings.items():
        try:
            vector, matrix = tuple(int(i) for i in key), np.atleast_2d(np.asarray(value, complex))
        except (TypeError, ValueError):
            raise InputError(f"The hopping {key!r}: {value!r} is not a lattice vector with a matrix.") from None
        first = next(iter(table), vector)
        if vector != tuple(key) or len(vector) not in (2, 3) or len(vector) != len(first):
            raise InputError(f"Hopping vectors must all have two, or all three, integers; got {key!r}.")
        size = len(table.get(first, matrix))
        if matrix.shape != (size, size) or not size:
            raise InputError(f"The hopping at {vector} has shape {matrix.shape}; expected {(size, size)}.")
        if not np.isfinite(matrix).all():
            raise InputError(f"The hopping at {vector} is not finite.")
        table[vector] = matrix
    return table


def _units(units: ArrayLike | None, dimension: int) -> Array:
    array = np.eye(dimension) if units is None else np.asarray(units, float)
    if array.ndim == 2 and not array[:dimension, dimension:].any():
        array = array[:dimension, :dimension]
    if array.shape != (dimension, dimension) or not np.linalg.det(array):
        raise InputError(f"units must hold {dimension} independent lattice vectors as rows.")
    return array


def cell_from(units: ArrayLike | str | os.PathLike[str] | None) -> Array | None:
    """Lattice vectors as they are given, or those in the file of Wannier90 that is named."""
    if isinstance(units, str | os.PathLike):
        return read_cell(Path(units).expanduser())
    try:
        return None if units is None else np.asarray(units, float)
    except (TypeError, ValueError):
        raise InputError(
            f"units must hold the lattice vectors as rows, or name a .win or .wout; got {units!r}."
        ) from None


def in_plane(cell: Array | None) -> Array | None:
    """The first two of three lattice vectors, in their own plane."""
    if cell is None or cell.shape != (3, 3) or not cell[:2, 2].any():
        return cell
    triangle = np.linalg.qr(cell[:2].T)[1]
    return triangle.T * np.sign(np.diag(triangle))


def _planar(t: float, tp: float, tpp: float, onsite: ArrayLike, heights: ArrayLike = 0.0) -> Lattice:
    one = np.eye(len(np.atleast_2d(onsite)))
    hoppings: dict[tuple[int, ...], ArrayLike] = {(0, 0): onsite}
    for name, amplitude, (x, y) in (("t", t, (1, 0)), ("tp", tp, (1, 1)), ("tpp", tpp, (2, 0))):
        hoppings.update(dict.fromkeys([(x, y), (-y, x), (-x, -y), (y, -x)], -real(name, amplitude) * one))
    return from_hoppings(hoppings, positions=np.outer(np.broadcast_to(heights, len(one)), [0, 0, 1]))


def square(t: float = 1.0, tp: float = 0.0, tpp: float = 0.0) -> Lattice:
    """The square lattice: ε = −2`t` (cos x + cos y) − 4`tp` cos x cos y − 2`tpp` (cos 2x + cos 2y)."""
    return _planar(t, tp, tpp, 0.0)


def cubic(t: float = 1.0) -> Lattice:
    """The simple cubic lattice with the hopping `t`: ε = −2t (cos x + cos y + cos z)."""
    neighbours = np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
    return from_hoppings({tuple(vector): -real("t", t) for vector in neighbours})


def two_orbital(t: float = 1.0, delta: float = 0.0) -> Lattice:
    """Two orbitals on the square lattice with the hopping `t`, split by `delta`: H = ε + diag(δ/2, −δ/2)."""
    return _planar(t, 0.0, 0.0, real("delta", delta) * np.diag([0.5, -0.5]))


def bilayer(t: float = 1.0, t_perp: float = 1.0) -> Lattice:
    """Two square layers with the hopping `t`, joined by `t_perp`. Their sites are the two indices: H = ε + t⊥ σx."""
    return _planar(t, 0.0, 0.0, real("t_perp", t_perp) * np.array([[0.0, 1.0], [1.0, 0.0]]), heights=[0, 1])


def symmetrised(lattice: Lattice, tolerance: float) -> Lattice:
    """The `lattice`, averaged over every symmetry that changes no hopping by `tolerance` or more.

    Its `note`, which a run's summary shows, says what was done.
    """
    if real("tolerance", tolerance) < 0:
        raise InputError(f"tolerance is an energy, and cannot be negative; got {tolerance!r}.")
    restored = restored_hoppings(lattice.vectors, lattice.matrices, tolerance)
    if not restored.note:
        return lattice
    matrices = (restored.matrices + dagger(restored.matrices[::-1])) / 2  # the vectors are sorted, so −R is reversed
    kept = matrices.any(axis=(1, 2)) | ~lattice.vectors.any(axis=1)
    return replace(lattice, vectors=lattice.vectors[kept], matrices=matrices[kept], note=restored.note, as_read=None)


def from_wannier90(
    path: str | os.PathLike[str],
    *,
    units: ArrayLike | str | os.PathLike[str] | None = None,
    spinors: bool | str | None = None,
    tolerance: float | None = None,
) -> Lattice:
    """The lattice of Wannier90's `_hr.dat` or `_tb.dat` at `path`, in eV. With no hopping along a₃ it is 2D.

    `units` holds the lattice vectors as rows, or names a `.win` or `.wout`. By default they are those of the
    `_tb.dat`, or of such a file beside this one. The orbitals' positions come from the `_tb.dat`, or from a `.wout`
    or `_centres.xyz` beside it.
    A file that seems to list both spins is refused, unless `spinors` says whether it does. Where the spins mix or
    differ, the lattice is one of spinors; otherwise one spin is kept. Their order is found from H, or `spinors` names
    it: "alternating", or "blocks" for all of one spin first.
    H is `symmetrised` within `tolerance`: by default five units of the last printed digit, and not at all with 0.
    """
    both = read_hoppings(path)
    table, order = kept_indices(both, path, spinors)
    if spinors is None:
        refuse_spinor_file(table, Path(path))
    cell = cell_beside(Path(path)) if units is None else cell_from(units)
    planar = not any(vector[2] and matrix.any() for vector, matrix in table.items())
    centres = centres_beside(Path(path), len(next(iter(both.values()))))
    positions = _from_centres(centres if centres is None or order is None else centres[order], cell, table, planar)
    if planar:
        table = {vector[:2]: matrix for vector, matrix in table.items() if not vector[2]}
        cell = in_plane(cell)
    as_read = from_hoppings(table, units=cell, energy_unit="eV", positions=positions, spinors=order is not None)
    if tolerance is not None:
        return symmetrised(as_read, tolerance)
    return _without_rounding(as_read, printed_decimals(Path(path)))


def _of_one_spin(positions: Array, size: int) -> Array:
    """Of `size` orbitals, where the spins may alternate or follow one another."""
    alternate = len(positions) > size and np.allclose(positions[::2], positions[1::2], atol=1e-2)
    return positions[::2] if alternate else positions[:size]


def _from_centres(centres: Array | None, cell: Array | None, table: dict[Any, Array], planar: bool) -> Array | None:
    """Lattice coordinates. Wannier90 may move a centre into the home cell, and the hoppings show where it was."""
    if centres is None or cell is None or cell.shape != (3, 3):
        return None
    if planar:  # the third axis then stands upright
        normal = np.cross(cell[0], cell[1])
        cell = np.vstack([cell[:2], normal * (cell[2] @ normal) / (normal @ normal)])
    vectors, matrices = np.array(list(table)), np.array(list(table.values()))
    found = _of_one_spin(centres @ np.linalg.inv(cell), matrices.shape[1])
    off = balanced_positions(vectors, matrices) - found
    off = (off - off[0]) * vectors[matrices.any(axis=(1, 2))].any(axis=0)
    return found + np.rint(off) * (np.abs(off - np.rint(off)) < 0.25)


def _without_rounding(as_read: Lattice, decimals: int | None) -> Lattice:
    lattice = symmetrised(as_read, tolerance_for(decimals))
    kept = {"vectors": as_read.vectors, "matrices": as_read.matrices}
    return replace(lattice, as_read=kept) if lattice.note else as_read


def from_triqs(
    lattice: Any, *, energy_unit: str = "t", spinors: bool | str | None = None, tolerance: float | None = None
) -> Lattice:
    """Convert `lattice`, a TRIQS `TBLattice` in one, two or three dimensions.

    `energy_unit` labels plots, and "eV" allows a temperature in kelvin.
    `spinors` says whether it lists both spins, as for `from_wannier90`. By default it does if its orbitals are
    named like "up" and "do". If only its degenerate bands suggest so, a `Model` asks.
    H is `symmetrised` within `tolerance`. By default that is done only to hoppings that have Wannier90's six decimals.
    """
    (table, units, names), places = hoppings_of(lattice), positions_of(lattice)
    if spinors is not False and (order := spin_order(names)):
        table, spinors = {vector: matrix[np.ix_(order, order)] for vector, matrix in table.items()}, "alternating"
        places = None if places is None else places[order]
    table, kept = kept_indices(table, "the TBLattice", spinors)
    places = places if places is None or kept is None else places[kept]
    cell = in_plane(units) if len(next(iter(table))) == 2 else units
    places = None if places is None else _of_one_spin(places, len(next(iter(table.values()))))
    as_read = from_hoppings(table, units=cell, energy_unit=energy_unit, positions=places, spinors=kept is not None)
    if spinors is None and not any(re.search("[A-Za-z]", name) for name in names):
        as_read = replace(as_read, like_spinors=paired_bands(table))
    if tolerance is not None:
        return symmetrised(as_read, tolerance)
    return _without_rounding(as_read, 6 if has_six_decimals(np.array(list(table.values()))) else None)
