"""The tables [lattice] and [interaction] of a job file."""

from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any

import numpy as np

from .. import lattices
from ..base.linalg import Array
from ..base.options import integer
from ..errors import InputError
from ..formats.reading import hdf, read_operator
from ..model import interactions
from ..model.lattices import cell_from
from ..model.slater import slater
from .document import Table

_KINDS = "square cubic two_orbital bilayer chain triangular honeycomb kagome emery la3ni2o7"
_BUILT_IN: dict[str, Callable[..., lattices.Lattice]] = {kind: getattr(lattices, kind) for kind in _KINDS.split()}
LATTICE_KEYS = {kind: tuple(signature(make).parameters) for kind, make in _BUILT_IN.items()} | {
    "hoppings": ("hoppings", "units", "energy_unit", "spinors"),
    "hk": ("file", "units", "energy_unit"),
    "wannier90": ("file", "units", "spinors", "symmetry_tolerance"),
}
SPIN_KEYS = "spin_orbit", "orbitals", "field"  # of any kind of lattice
INTERACTION_KEYS = {
    "hubbard": ("U",),
    "kanamori": ("U", "J", "Up", "Jp"),
    "slater": ("U", "J", "orbitals", "ratio"),
    "tensor": ("tensor",),
    "archive": ("file", "key"),
}


def lattice_from(table: Table) -> lattices.Lattice:
    """The lattice. It leaves `table` with its keys checked, n_k among them."""
    if (kind := table.take("kind")) is None:
        table.expect(["kind", "n_k", *SPIN_KEYS, *(key for keys in LATTICE_KEYS.values() for key in keys)])
        raise InputError(f"[lattice] needs a kind: one of {', '.join(LATTICE_KEYS)}.")
    kind = table.choice("kind", kind, LATTICE_KEYS)
    table.expect(["n_k", *LATTICE_KEYS[kind], *SPIN_KEYS], f"[lattice] of kind {kind!r}")
    lattice = _of_kind(kind, table)
    if {"spin_orbit", "orbitals"} & set(table.values):
        lattice = lattice.with_spin_orbit(table.required("spin_orbit"), table.required("orbitals"))
    return lattice.with_field(table.values["field"]) if "field" in table.values else lattice


def _of_kind(kind: str, table: Table) -> lattices.Lattice:
    if kind in _BUILT_IN:
        return _BUILT_IN[kind](**table.only(LATTICE_KEYS[kind]))
    units = units_from(table)
    if kind == "wannier90":
        spinors = table.values.get("spinors")
        tolerance = table.values.get("symmetry_tolerance")
        return lattices.from_wannier90(table.path("file"), units=units, spinors=spinors, tolerance=tolerance)
    unit = table.text("energy_unit", "eV" if kind == "hk" else "t")
    unit = {"ev": "eV", "t": "t"}.get(unit.lower(), unit)
    if kind == "hk":
        return lattices.from_hk(table.path("file"), units=units, energy_unit=unit)
    return lattices.from_hoppings(
        _hoppings(table), units=units, energy_unit=unit, spinors=table.values.get("spinors", False)
    )


def units_from(table: Table) -> Array | None:
    """The lattice vectors: rows of numbers, or the name of a file of Wannier90."""
    if isinstance(table.values.get("units"), str):
        return cell_from(table.path("units"))
    return numbers("units", table.values["units"], real=True) if "units" in table.values else None


def _hoppings(table: Table) -> dict[tuple[int, ...], Array]:
    entries, hoppings = table.required("hoppings"), {}
    if not isinstance(entries, list) or not entries:
        raise InputError("hoppings must be a list, such as [{R = [1, 0], H = -1.0}, {R = [-1, 0], H = -1.0}].")
    for number, content in enumerate(entries, start=1):
        entry = table.inner(f"hopping {number}", content).expect(["R", "H"])
        if not isinstance(vector := entry.required("R"), list):
            raise InputError(f"R in {entry.label} must be a list of integers; got {vector!r}.")
        key = tuple(integer(f"R in {entry.label}", component) for component in vector)
        if key in hoppings:
            raise InputError(f"R = {vector} in {entry.label} was already given.")
        hoppings[key] = numbers(f"H in {entry.label}", entry.required("H"))
    return hoppings


def interaction_from(table: Table, scanned: dict[str, float], also: tuple[str, ...] = ()) -> Callable[..., Any]:
    """A function that makes the interaction. It takes the keywords in `scanned`, which are U, J or neither.

    `also` names the keys that were taken from the table before, for the message about a misspelt one.
    """
    kind = table.take("kind")
    given = {
        *table.expect(["kind", *also, *(key for keys in INTERACTION_KEYS.values() for key in keys)]).values,
        *scanned,
    }
    if not given:
        raise InputError("The job needs an [interaction], such as U = 4.0.")
    if kind is None:
        kind = max(INTERACTION_KEYS, key=lambda name: len(given & set(INTERACTION_KEYS[name])))
    kind = table.choice("kind", kind, INTERACTION_KEYS)
    if extra := sorted(given - set(INTERACTION_KEYS[kind])):
        raise InputError(
            f"An interaction of kind {kind!r} has no {extra[0]!r}; it takes {', '.join(INTERACTION_KEYS[kind])}."
        )
    table.values |= scanned
    if kind == "hubbard":
        U = table.required("U")
        return partial(interactions.hubbard, U=numbers("U", U, real=True) if isinstance(U, list) else U)
    if kind == "kanamori":
        return partial(interactions.kanamori, U=table.required("U"), J=table.required("J"), **table.only(["Up", "Jp"]))
    if kind == "slater":
        return partial(slater, **{key: table.required(key) for key in ("U", "J", "orbitals")}, **table.only(["ratio"]))
    interaction = numbers("tensor", table.required("tensor")) if kind == "tensor" else _stored_interaction(table)
    return lambda: interaction


def _stored_interaction(table: Table) -> Any:
    path, key = table.path("file"), table.text("key")
    with hdf.opened(path, key) as node:
        return read_operator(path, key) if hdf.tag(node) == "Operator" else hdf.value(node)


def numbers(label: str, value: Any, real: bool = False) -> Array:
    """A number or nested lists of numbers. TOML has no complex numbers, so they are text such as "0.1-0.2j"."""

    def entries(item: Any) -> Any:
        if isinstance(item, list):
            return [entries(part) for part in item]
        try:
            if isinstance(item, str) and not real:
                return complex("".join(item.lower().split()).replace("i", "j"))
            if isinstance(item, int | float) and not isinstance(item, bool):
                return float(item)
        except (ValueError, OverflowError):
            pass
        example = "" if real else ', or complex ones in quotes such as "0.1-0.2j"'
        raise InputError(f"{label} must hold numbers{example}; got {item!r}.")

    nested = entries(value)
    try:
        array = np.array(nested)
    except ValueError:
        raise InputError(f"The rows of {label} differ in length.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{label} must be finite.")
    return array
