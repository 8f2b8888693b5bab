"""The interaction of each kind of shell: the one that the user gives, or else the archive's."""

from typing import Any

import numpy as np

from ..base.linalg import Array
from ..errors import InputError
from ..formats.dmft.content import Content, DensityDensity, Shell
from ..formats.operators import labels_of, split_operator
from ..formats.reading import OperatorData
from ..model import interactions, slater
from ..model.interactions import Interaction

COMPLETED = "kanamori"
FORMS = COMPLETED, "slater"  # to which a density-density form can be completed


def interactions_of(content: Content, given: Any, name: str) -> list[Interaction | None]:
    """One for each kind, or None for a kind that has none. `name` is the archive's."""
    kinds = content.kinds
    found: list[Interaction | None]
    if all(shell.is_static for shell in kinds):
        raise InputError(
            f"{name} was solved with the Hartree solver alone. Its static Σ only shifts the levels, and gives no "
            "vertex. Rerun DMFT with a dynamic solver, or read the bands alone with sigma=[] and use edf.run."
        )
    if content.has_spinors and (given is None or isinstance(given, str)):
        raise InputError(
            f"{name} has spin-orbit coupling, so it needs interaction= on the real orbitals of its shells, such as "
            f"edf.interactions.kanamori(U, J) or slater(U, J, orbitals). Its kinds of shell have: {_listed(kinds)}."
        )
    if given is None or isinstance(given, str):
        if given not in (None, *FORMS):
            raise InputError(f"interaction must be an interaction, a list of them, or one of {FORMS}; got {given!r}.")
        if any(shell.interaction is None and not shell.is_static for shell in kinds):
            raise InputError(
                f"{name} holds no interaction. Pass one, such as interaction=edf.interactions.kanamori(U, J), for a "
                "whole d shell edf.interactions.slater(U, J, orbitals), or "
                f"U and J in a job file or on the command line. Its kinds of shell have: {_listed(kinds)}."
            )
        found = [None if shell.is_static else _stored(shell, given, name) for shell in kinds]
    else:
        chosen = zip(_one_for_each(given, kinds), kinds, strict=True)
        found = [None if one is None else interactions._for_orbitals(one, shell.n_orbitals) for one, shell in chosen]
    if all(one is None for one in found):
        raise InputError("At least one shell needs an interaction.")
    if any(one is not None and one.tensor.any() for one in found):
        return [one if one is not None and one.tensor.any() else None for one in found]
    return list(found)


def _listed(kinds: list[Shell]) -> str:
    return "; ".join(shell.name for shell in kinds)


def _one_for_each(given: Any, kinds: list[Shell]) -> list[Any]:
    """A single interaction goes to the d and f shells. It goes to s and p shells only where there are no others."""
    is_list = isinstance(given, list | tuple) and not (len(given) and isinstance(given[0], list | tuple))
    if is_list and len(given) != len(kinds):
        raise InputError(
            f"Give an interaction, or None, for each of the {len(kinds)} kind(s) of shell: {_listed(kinds)}."
        )
    if is_list:
        if static := [shell for shell, one in zip(kinds, given, strict=True) if shell.is_static and one is not None]:
            raise InputError(
                f"The shell with {static[0].name} has a static Σ, which gives no vertex. Give None for it."
            )
        return list(given)
    ligand = [shell.angular_momentum in (0, 1) and shell.sigma is None for shell in kinds]
    quiet = [shell.sigma is not None and not shell.sigma["up"].data.any() for shell in kinds]
    spared = [a or b or shell.is_static for a, b, shell in zip(ligand, quiet, kinds, strict=True)]
    return [
        None if (spare and not all(spared)) or s.is_static else given for spare, s in zip(spared, kinds, strict=True)
    ]


def _stored(shell: Shell, complete: str | None, name: str) -> Interaction:
    stored = shell.interaction
    if isinstance(stored, OperatorData):
        densities = _density_density(stored, shell.size)
        if densities is None:
            one_body, tensor = split_operator(stored, labels_of([("up", shell.size), ("down", shell.size)]))
            if np.abs(one_body).max() > 1e-12:
                raise InputError(f"The interaction in {name} has one-body terms. Pass interaction= without them.")
            return interactions.from_tensor(tensor)
        stored = densities
    assert stored is not None
    direct, exchange = stored.opposite, (stored.opposite - stored.equal) * (1 - np.eye(len(stored.equal)))
    has_exchange = np.abs(exchange).max() > 1e-8 * np.abs(direct).max()
    whole = slater.completed(direct, exchange) if has_exchange and not stored.with_exchange else None
    if whole is not None and complete == "slater":
        return whole
    if whole is not None and complete is None:
        raise InputError(
            f"{name} was solved with the density-density part of Slater's interaction, which lacks the SU(2) symmetry "
            "that the vertex needs. Pass interaction='slater' (on the command line --interaction slater): that keeps "
            "every density term, and adds the others. Σ itself stays that of the density-density form."
        )
    if complete == "slater" and len(direct) > 3 and not stored.with_exchange:
        raise InputError(
            f"The density terms in {name} are not Slater's in any usual order of d orbitals. Pass "
            f"interaction=edf.interactions.slater(U, J, orbitals), or {COMPLETED!r}."
        )
    if not (complete or stored.with_exchange) and has_exchange:
        U, Up, J = _averages(direct, exchange)
        raise InputError(
            f"{name} was solved with a density-density interaction, which lacks the SU(2) symmetry that the vertex "
            f"needs. Pass interaction={COMPLETED!r} (on the command line --interaction {COMPLETED}): that keeps every "
            "density term, and so the Hartree shift, and adds the spin flip and the pair hopping. On average it is "
            f"edf.interactions.kanamori(U={U:.4g}, J={J:.4g}, Up={Up:.4g}). Σ itself stays that of the density-density "
            "form; to be consistent, rerun DMFT with the full interaction."
        )
    tensor = np.zeros((shell.size,) * 4)
    for pattern, values in (("abba->ab", exchange), ("aabb->ab", exchange), ("abab->ab", direct)):
        np.einsum(pattern, tensor)[...] = values
    return interactions.from_tensor(tensor)


def _averages(direct: Array, exchange: Array) -> tuple[float, float, float]:
    """U, U′ and J."""
    pairs = max(len(direct) * (len(direct) - 1), 1)
    return direct.trace() / len(direct), (direct.sum() - direct.trace()) / pairs, exchange.sum() / pairs


def _density_density(operator: OperatorData, size: int) -> DensityDensity | None:
    """The operator as products of two densities, averaged over the spins; None if it has any other term."""
    matrices = np.zeros((2, size, size))
    for factors, coefficient in operator:
        if not factors:
            continue
        labels = [label for _, label in factors]
        if [creates for creates, _ in factors] != [True, True, False, False] or set(labels[:2]) != set(labels[2:]):
            return None
        (spin, a), (other_spin, b) = labels[:2]
        value = coefficient.real / 2 * (1 if labels[0] == labels[3] else -1)
        matrices[int(spin == other_spin), int(a), int(b)] += value
        matrices[int(spin == other_spin), int(b), int(a)] += value
    return DensityDensity(*matrices)


def described(interaction: Interaction) -> str:
    """The mean U, U′ and J."""
    direct, exchange = (np.einsum(pattern, interaction.tensor).real for pattern in ("abab->ab", "abba->ab"))
    U, Up, J = _averages(direct, exchange - np.diag(exchange.diagonal()))
    return f"U = {U:.4g}" + (f", U′ = {Up:.4g}, J = {J:.4g}" if len(direct) > 1 else "")
