"""What a user gives to `extend`, checked and shared out among the impurities."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...base.basis import Basis
from ...base.linalg import Array, dagger
from ...base.parallel import Team
from ...contract.vertices.tabulated import two_particle_data
from ...errors import InputError
from ...formats.labels import by_spin
from ...formats.reading.containers import GfData
from ...grids.equivalents import equivalent_impurities
from ...grids.grid import Grid
from ...grids.mesh import Mesh, mesh_shape
from ...measured import Moments, Samples, checks, samples_of
from ...measured.moments import measured_moments
from ...measured.samples import block_diagonal
from ...measured.susceptibility import bosonic_samples
from ...model.impurities import turned
from ...model.interactions import Interaction
from ...model.model import Model
from ...model.symmetry import Symmetry
from .cell import ImportedCell
from .impurity import ImportedImpurity

Functions = dict[str, Any]  # sigma, green, moments, chi_c, chi_s and g2, each of which may be None


def checked_cell(model: Model, beta: float | None, n_k: Any, functions: Functions, average_spins: bool) -> ImportedCell:
    """Each function is a list with one for each impurity, or else all are those of the first impurity."""
    count, spread = len(model.impurities), float(np.ptp(model.lattice.band_edges))
    if not _is_listed(functions["sigma"]):
        first = _checked(model.impurities[0].interaction, spread, beta, functions, average_spins)
        return ImportedCell(model, [first] if count == 1 else _for_equivalents(model, n_k, first))

    given = {name: value for name, value in functions.items() if value is not None}
    for name, value in given.items():
        if not isinstance(value, list | tuple) or len(value) != count:
            raise InputError(f"{name} must be a list with one entry for each of the {count} impurities.")
    parts: list[ImportedImpurity] = []
    for number, impurity in enumerate(model.impurities):
        for earlier, part in enumerate(parts):
            same_data = all(value[number] is value[earlier] for value in given.values())
            if same_data and np.array_equal(impurity.interaction.tensor, part.interaction.tensor):
                break
        else:
            own = functions | {name: value[number] for name, value in given.items()}
            try:
                part = _checked(impurity.interaction, spread, beta, own, average_spins)
            except InputError as error:
                raise InputError(f"Impurity {number}: {error}") from None
        parts.append(part)
        beta = part.sigma.beta
    return ImportedCell(model, parts)


def _is_listed(sigma: Any) -> bool:
    """As opposed to a list over the frequencies, of numbers or of matrices."""
    if not isinstance(sigma, list | tuple) or not sigma:
        return False
    first = sigma[0]
    return np.ndim(first) in (1, 3) if isinstance(first, np.ndarray | list | tuple) else not np.isscalar(first)


def _for_equivalents(model: Model, n_k: Any, first: ImportedImpurity) -> list[ImportedImpurity]:
    """The data of the first impurity, turned into the frame of each."""
    dimension = model.lattice.dimension
    mesh = Mesh(mesh_shape(n_k, dimension), Symmetry.none(dimension, model.n_correlated))
    twins = equivalent_impurities(Grid(model, mesh, Basis(1.0, 1.0), Team.alone()))
    if any(twin.source for twin in twins):
        raise InputError(
            f"The {len(twins)} impurities are not all equivalent, so sigma must be a list with one for each."
        )
    parts = []
    for _, rotation in twins:
        if np.array_equal(rotation, np.eye(len(rotation))):
            parts.append(first)
        elif first.green is None and first.moments is None and first.g2 is None:
            parts.append(replace(first, sigma=replace(first.sigma, spins=turned(first.sigma.spins, rotation))))
        else:
            raise InputError("The impurities differ by a rotation, so give each function as a list with one for each.")
    return parts


def _checked(
    interaction: Interaction, bandwidth: float, beta: float | None, given: Functions, average_spins: bool
) -> ImportedImpurity:
    size, spinors = interaction.n_orbitals, interaction.spin.indices == 2
    if spinors and any(given[name] is not None for name in ("chi_c", "chi_s", "g2")):
        raise InputError("chi_c, chi_s and g2 need SU(2) symmetry, and this model has spinors. Leave them out.")
    read = partial(samples_of, n_orbitals=size, spinors=spinors)
    sigma = read(given["sigma"], "sigma", beta=beta)
    beta = sigma.beta
    width = bandwidth + float(np.abs(interaction.tensor).max()) or 1 / beta
    checks.require_enough_frequencies(sigma, width, "sigma")
    checks.require_causal_sign(sigma, "sigma")
    tail = None if given["moments"] is None else _moments(interaction, given["moments"])
    if tail is not None and _lacks_constant(sigma, tail.constant):
        sigma = replace(sigma, spins=sigma.spins + tail.constant)

    names = [name for name in ("chi_c", "chi_s") if given[name] is not None]
    if len(names) == 1:
        raise InputError("Give both chi_c and chi_s, or neither.")
    if names and size > 1:
        raise InputError("chi_c and chi_s can be given for one orbital only.")
    g2 = None if given["g2"] is None else two_particle_data(given["g2"], beta, size)
    green = None if given["green"] is None else read(given["green"], "green", beta=beta)
    chi = {name: bosonic_samples(given[name], name, beta) for name in names}
    return ImportedImpurity(interaction, width, sigma, green, tail, chi, g2, average_spins)


def _lacks_constant(sigma: Samples, constant: Array) -> bool:
    """Values at the frequencies of a DLR mesh may come with or without Σ(∞). The highest one tells."""
    highest = sigma.values[-1] + dagger(sigma.values[-1])
    return not sigma.holds_constant or (sigma.compact and np.abs(highest).max() < 0.1 * np.abs(constant).max())


def _moments(interaction: Interaction, moments: Any) -> Moments:
    size = interaction.n_orbitals
    moments = moments.data if isinstance(moments, GfData) else moments
    try:
        if isinstance(moments, Mapping):
            spins = [block_diagonal([np.asarray(moments[key]) for key in keys]) for keys in by_spin(list(moments))]
            moments = np.mean(spins, axis=0)
        tail = np.asarray(moments, complex).reshape(len(moments), size, size)
    except (TypeError, ValueError):
        tail = np.empty((0, size, size))
    if len(tail) not in (1, 2) or not np.isfinite(tail).all():
        raise InputError(f"moments must be [Σ(∞)] or [Σ(∞), coefficient of 1/iω], each a {size}×{size} matrix.")
    tail = (tail + dagger(tail)) / 2
    return measured_moments(interaction, tail[0], tail[1] if len(tail) == 2 else None)
