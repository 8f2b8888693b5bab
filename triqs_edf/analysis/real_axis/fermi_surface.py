"""The sheets of the Fermi surface: the lines on which H(k) − μ + Re Σ(k, 0) has the eigenvalue zero."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from contourpy import contour_generator
from scipy import constants

from ...base.linalg import Array, dagger
from ...base.parallel import limited_threads
from ...model.section import Plane
from ...results.result import Result
from ..momentum import hamiltonian_at
from .plane_sigma import sigma_on_plane
from .self_energy import fitted
from .sigma_density import SigmaDensity

GRID, MOST_POINTS = 201, 160  # on which the lines are found, and that each keeps
PER_EV_A2 = constants.hbar**2 / (constants.m_e * constants.e * 1e-20)  # ħ² / (m_e Å²) in eV
TESLA_A2 = constants.hbar / (2 * np.pi * constants.e * 1e-20)  # Onsager's ħ / 2πe


@dataclass(frozen=True, eq=False, repr=False)
class FermiSheet:
    """One line of the Fermi surface in a plane. Arrays run along it.

    Lengths are in the unit of the lattice vectors, and energies in that of the hoppings, with ħ = 1.
    """

    band: int  # counted from the lowest
    kind: str  # "electron", "hole" or "open"
    xy: Array  # [point, 2], Cartesian
    k: Array  # [point, i], in radians
    orbitals: Array  # [point, a], the share of each
    z: Array  # the quasiparticle weight, from the slope of Re Σ(k, ω) at ω = 0; NaN where that gives none
    velocity: Array  # the quasiparticle's speed within the plane
    mass_enhancement: Array  # the bare speed over that; it is 1 / z unless Σ depends on k
    scattering_rate: Array  # −z Im Σ(k, 0): the half width of the quasiparticle's peak in energy
    area: float  # that it encloses; NaN for an open sheet, as are the next three
    share: float  # the area over that of the zone
    cyclotron_mass: float  # (1/2π) ∮ dk / velocity; for a lattice in eV and Å, in electron masses
    frequency: float  # of its quantum oscillations in tesla, for a lattice in eV and Å; else NaN

    def __repr__(self) -> str:
        size = "" if self.kind == "open" else f", {self.share:.1%} of the zone"
        return f"<FermiSheet: band {self.band}, {self.kind}{size}, m*/m = {self.mass_enhancement.mean():.2f}>"


def fermi_sheets(result: Result, *, k3: float = 0.0) -> list[FermiSheet]:
    """The sheets of the Fermi surface of `result`, each once, as a list of `FermiSheet`. An insulator has none.

    In three dimensions `k3` picks the plane: it is the phase from one layer to the next, in radians. Where Re Σ rises
    with ω, as in a pseudogap, there is no quasiparticle, and its weight, mass and scattering rate are NaN.
    With spinors, two sheets that are Kramers partners everywhere count as one.

    Example: `[(sheet.kind, sheet.share) for sheet in fermi_sheets(result)]`.
    """
    return distinct_sheets(Plane.of(result.model.lattice, k3), sheets_in_view(result, k3))


def sheets_in_view(result: Result, k3: float) -> list[FermiSheet]:
    """Every image of a closed line that enters the zone, and the pieces of open lines that lie in it."""
    plane, size = Plane.of(result.model.lattice, k3), result.model.n_orbitals
    x, y = (2.05 * reach * np.linspace(-1, 1, GRID) for reach in plane.reach())  # so that a corner's pocket closes
    k = plane.momenta(x, y).reshape(GRID**2, -1)
    bare, sigma = hamiltonian_at(result, k), fitted(result)
    with limited_threads(1):
        static = sigma_on_plane(sigma, np.zeros(1), plane, x, y)[0]
        levels = np.linalg.eigvalsh(bare + (static + dagger(static)) / 2).reshape(GRID, GRID, size) - result.mu
        sheets: list[FermiSheet] = []
        paired = result.model.lattice.spinors and np.diff(levels)[..., ::2].max() < 1e-4 * np.ptp(levels)
        for band in range(0, size, 1 + paired):
            lines = contour_generator(x, y, levels[..., band].T, line_type="Separate").lines(0.0)
            sheets += [_sheet(result, sigma, plane, band, part) for line in lines for part in _in_view(plane, line)]
    return sheets


def _is_closed(line: Array) -> bool:
    return bool(np.array_equal(line[0], line[-1]))


def _in_view(plane: Plane, points: Any) -> list[Array]:
    line = np.asarray(points)
    inside = plane.holds(line / 1.001)
    if _is_closed(line):
        return [line] if inside.any() and len(line) > 5 else []
    pieces = np.split(np.arange(len(line)), np.flatnonzero(np.diff(inside)) + 1)
    return [line[piece] for piece in pieces if inside[piece[0]] and len(piece) > 5]


def distinct_sheets(plane: Plane, sheets: list[FermiSheet]) -> list[FermiSheet]:
    """One image of each closed sheet, and the open ones. A cylinder that the plane cuts at two heights counts once."""
    kept: list[FermiSheet] = []
    shifts, near = plane.shifts(), 0.03 * plane.reach().min()

    def alike(a: FermiSheet, b: FermiSheet) -> bool:
        apart = np.linalg.norm(_centre(a.xy) - _centre(b.xy) - shifts, axis=1).min()
        return bool(a.band == b.band and abs(a.area / b.area - 1) < 0.1 and apart < near)

    for sheet in sorted(sheets, key=lambda one: (one.band, np.linalg.norm(_centre(one.xy) - near * np.array([2, 1])))):
        if not any(alike(sheet, other) for other in kept):
            kept.append(sheet)
    return kept


def _centre(line: Array) -> Array:
    return (line.max(axis=0) + line.min(axis=0)) / 2


def _area(line: Array) -> float:
    """Positive if the line runs anticlockwise."""
    return float(np.sum(line[:-1, 0] * line[1:, 1] - line[1:, 0] * line[:-1, 1]) / 2)


def _sheet(result: Result, sigma: SigmaDensity, plane: Plane, band: int, line: Array) -> FermiSheet:
    closed, along = _is_closed(line), np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))
    xy = np.column_stack([np.interp(np.linspace(0, along[-1], MOST_POINTS + 1), along, side) for side in line.T])
    small, dw = 1e-4 * plane.reach().max(), result.temperature / 4
    stencil = small * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])

    def in_band(xy: Array) -> tuple[Array, Array, Array, Array]:
        """The state; and in it H and Σ(ω) on the stencil, [5, point] and [ω, 5, point]; and the gradient."""
        k = plane.origin + (xy + stencil[:, None]).reshape(-1, 2) @ plane.axes
        h, own = hamiltonian_at(result, k), sigma(np.array([0, -dw, dw]), k)
        static = h[: len(xy)] + (own[0, : len(xy)] + dagger(own[0, : len(xy)])) / 2
        state = np.linalg.eigh(static)[1][:, :, band]
        h, own = (m.reshape(*m.shape[:-3], 5, len(xy), *m.shape[-2:]) for m in (h, own))
        h, own = (np.einsum("ka,...kab,kb->...k", state.conj(), m, state) for m in (h, own))
        return state, h.real, own, _gradient(h.real + own[0].real, small)

    _, h, own, slope = in_band(xy)
    step = (h[0] + own[0, 0].real - result.mu)[:, None] * slope / np.sum(slope**2 + 1e-300, axis=1, keepdims=True)
    xy = xy - np.clip(step, -100 * small, 100 * small)  # Newton's step, from the grid onto the line
    state, h, own, slope = in_band(xy)
    with np.errstate(divide="ignore"):
        z = 1 / (1 - (own[2, 0] - own[1, 0]).real / (2 * dw))
        z = np.where((z > 0) & (z < 1.02), z, np.nan)
        speed = z * np.linalg.norm(slope, axis=1)
        enhancement = np.linalg.norm(_gradient(h, small), axis=1) / speed

    area = mass = frequency = np.nan
    kind, physical = "open", result.model.lattice.is_physical
    if closed:
        chords = np.diff(xy, axis=0)
        outward = np.sign(_area(xy)) * np.column_stack([chords[:, 1], -chords[:, 0]])
        kind, area = "electron" if np.sum(outward * slope[1:]) > 0 else "hole", abs(_area(xy))
        mass = (
            np.sum(np.linalg.norm(chords, axis=1) / (speed[1:] + speed[:-1])) / np.pi * (PER_EV_A2 if physical else 1)
        )
        frequency = area * TESLA_A2 if physical else np.nan
    arrays = xy, plane.origin + xy @ plane.axes, np.abs(state) ** 2, z, speed, enhancement, -z * own[0, 0].imag
    return FermiSheet(band, kind, *arrays, area, area / plane.zone_area, float(mass), frequency)


def _gradient(on_stencil: Array, step: float) -> Array:
    return (on_stencil[[1, 3]] - on_stencil[[2, 4]]).T / (2 * step)
