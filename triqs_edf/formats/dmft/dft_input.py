"""The group `dft_input`, which all converters of dft_tools write."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from ...base.linalg import Array, dagger
from ...errors import InputError
from ..reading import hdf
from .content import Content, Shell, StoredBands
from .crystal import shell_entry, stored_cell, stored_rotations, stored_symmetries
from .harmonics import on_real_harmonics
from .keys import left_out, optional, real_number, unknown_keys
from .spin_orbit import with_spinors

_CODES = {"w90": "Wannier90", "vasp": "VASP", "wien2k": "Wien2k", "elk": "Elk", "hk": "a table of H(k)"}

# A script can change these, and store its own with SK.save.
REPLACEABLE = """SO SP symm_op hopping proj_mat n_orbitals bz_weights density_required charge_below corr_shells
    corr_to_inequiv use_rotations dft_code kpts kpt_basis"""
# The others that are used, then those that follow from them or serve only DFT. H(k) is in eV at any energy_unit.
KNOWN = f"""{REPLACEABLE} rot_mat rot_mat_time_inv T dim_reps energy_unit k_dep_projection
    n_k n_shells shells n_corr_shells n_inequiv_shells inequiv_to_corr n_reps kpt_weights kpts_cart
    proj_or_hk proj_mat_csc symm_kpath"""


def read_dft_input(converted: h5py.Group, replaced: Mapping[str, hdf.Node]) -> Content:
    """The bands and the shells, with no solution. `dft_misc_input` and the symmetries are looked for beside it.

    `replaced` holds what takes the place of the converter's keys.
    """
    file, group = converted.file, ChainMap(dict(replaced), converted)
    _require_paramagnetic(group, file.filename)
    entries = [shell_entry(entry) for entry in hdf.value(group["corr_shells"])]
    if not entries:
        raise InputError(f"{file.filename} has no correlated shell.")
    shells, doubts = _shells(group, entries), tuple[str, ...]()

    counts = hdf.array(group["n_orbitals"]).reshape(len(group["hopping"]), -1)[:, 0].astype(int)
    present = np.arange(counts.max()) < counts[:, None]
    h_k = hdf.array(group["hopping"])[:, 0, : counts.max(), : counts.max()] * present[:, None] * present[:, :, None]
    stacked = hdf.array(group["proj_mat"])[:, 0, :, :, : counts.max()]
    projectors = np.concatenate([stacked[:, i, : shell.size] for i, shell in enumerate(shells)], axis=1)
    weights = hdf.array(group["bz_weights"]).real.ravel()
    if len(weights) != len(h_k) or not all(np.isfinite(x).all() for x in (h_k, projectors, 1 / weights.sum())):
        raise ValueError("hopping, proj_mat and bz_weights do not fit together, or are not finite")

    if optional(group, "SO"):
        shells = _with_spin_orbit(group, shells, projectors @ h_k @ dagger(projectors), file.filename)
    else:
        shells, doubts = _with_harmonics(group, shells, entries)

    misc = converted.parent.get("dft_misc_input", file.get("dft_misc_input", {}))
    code = optional(group, "dft_code")
    k = optional(group, "kpts", optional(misc, "vkl"))
    turns, flags = stored_symmetries(file.get("dft_symmcorr_input", {}) if optional(group, "symm_op") else {}, shells)
    bands = StoredBands(
        h_k,
        projectors * present[:, None],
        counts,
        weights / weights.sum(),
        k if np.shape(k) == (len(h_k), 3) else None,
        turns,
        flags,
        units=stored_cell(group, misc),
        first_axis_fastest=code == "vasp",
        rotations=None if turns is None else stored_rotations(misc),
    )
    notes = []
    if fermi_energy := optional(misc, "dft_fermi_energy"):
        notes.append(f"energies count from DFT's Fermi level, {fermi_energy:.6g} eV")
    notes += [f"{key} is {node.name[1:]}" for key, node in replaced.items()]
    below = real_number(group["charge_below"]) if optional(group, "charge_below") is not None else 0.0
    program = "dft_tools" + (f", from {_CODES.get(code, code)}" if code else "")
    doubts += left_out(unknown_keys(converted, KNOWN))
    density = real_number(group["density_required"]) - below
    return Content(program, bands, shells, density, notes=tuple(notes), doubts=doubts)


def _require_paramagnetic(group: Mapping[str, Any], name: str) -> None:
    if optional(group, "SP") and not optional(group, "SO"):  # the coupling always sets SP
        raise InputError(
            f"{name} is spin-polarised (SP = 1). The method is for paramagnetic states: "
            "rerun DFT and the converter without spin polarisation."
        )


def _shells(group: Mapping[str, Any], entries: list[dict[str, int]]) -> tuple[Shell, ...]:
    species = [(entry["sort"], entry["l"]) for entry in entries]
    kinds = optional(group, "corr_to_inequiv", [list(dict.fromkeys(species)).index(one) for one in species])
    frames = hdf.value(group["rot_mat"]) if optional(group, "use_rotations") else [np.eye(e["dim"]) for e in entries]
    shells, start = [], 0
    for entry, kind, frame in zip(entries, kinds, frames, strict=True):
        size = int(entry["dim"])
        orbitals = tuple(range(start, start + size))
        shells.append(Shell(orbitals, np.reshape(frame, (size, size)), size, int(kind), int(entry["l"])))
        start += size
    return tuple(shells)


def _has_own_harmonics(group: Mapping[str, Any]) -> bool:
    """Only Wien2k's and Elk's converters store a true T. Before they gave their name, their energy unit tells them."""
    code = optional(group, "dft_code")
    named = code in ("wien2k", "elk") if code else optional(group, "energy_unit", 1.0) > 13
    return bool(named and optional(group, "k_dep_projection", 1) and "T" in group)


def _with_spin_orbit(
    group: Mapping[str, Any], shells: tuple[Shell, ...], levels: Array, name: str
) -> tuple[Shell, ...]:
    matrices = hdf.value(group["T"]) if _has_own_harmonics(group) else [None] * len(shells)
    flags = optional(group, "rot_mat_time_inv") if optional(group, "use_rotations") else None
    return tuple(
        with_spinors(s, matrices[s.kind], levels[:, s.orbitals][..., s.orbitals], bool(flags and flags[i]), name)
        for i, s in enumerate(shells)
    )


def _with_harmonics(
    group: ChainMap[str, Any], shells: tuple[Shell, ...], entries: list[dict[str, int]]
) -> tuple[tuple[Shell, ...], tuple[str, ...]]:
    """The shells with what T says of their orbitals, and a doubt if it says nothing."""
    if not _has_own_harmonics(group):
        return shells, ()
    matrices, sizes = hdf.value(group["T"]), optional(group, "dim_reps", [])
    kinds = optional(group.maps[-1], "corr_to_inequiv", [shell.kind for shell in shells])  # as the converter had them
    found = []
    for shell, entry, kind in zip(shells, entries, kinds, strict=True):
        own = list(np.ravel(sizes[kind])) if kind < len(sizes) else []
        local = (
            on_real_harmonics(matrices[kind], shell.size, entry.get("irep", 0), own) if kind < len(matrices) else None
        )
        found.append(shell if local is None else replace(shell, harmonics=shell.frame @ local))
    if all(shell.harmonics is not None or shell.size == 1 for shell in found):
        return tuple(found), ()
    return tuple(found), (
        "T, dim_reps and irep in dft_input do not say which harmonics the orbitals are, so they are taken as real. "
        "If some are imaginary, the pair hopping between those and the others has the wrong sign.",
    )
