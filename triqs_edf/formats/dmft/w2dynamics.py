"""The output of w2dynamics, with the table of H(k) that it ran on."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...base.linalg import Array
from ...errors import ArchiveError, InputError
from ..hk import read_hk
from ..reading import GfData, Mesh, hdf
from .content import Content, DensityDensity, Shell, Spins, StoredBands
from .keys import is_set, left_out, real_number, unknown_names

# The settings that are used or refused, then those of the solvers, of the loop and of the output. The double counting
# and the ligands' interaction are in what each iteration stores.
_KNOWN = r"""general.(dos|hkfile|beta|nat|totdens|epsn|magnetism|uw|gw)
    atoms.\d+.(nd|np|hamiltonian|[ujv]dd|phonon|screening)
    (qmc|ci|edipack)\..* general.(solver|selfenergy|fttype|siw_moments|eps(eq|offdiag|ldan|matsn)|eqmaxfreq|equiv|neps)
    general.(mu|mu_mixing|mu_search|kappa_force_sign|initial_last_mudiff|mixing.*|(dmft|statistic|worm)steps|dmfterr)
    general.(readold.*|fileold|filenameprefix|write.*|computedeltan|klistfile|dos_deltino|dc|dc_mixing|dc_dp.*)
    general.(half-bandwidth|uw_mat|gw_kaverage|sgwnlfile|readleads|leadsfile|nanostructure)
    atoms.\d+.(f[0246]|umatrix|writeutofile|quantumnumbers|nlig|type|g_phonon|omega0|n?symmove\d*|se-shift|occdcnumber)"""
_ON_LIGANDS = r" atoms.\d+.([ujv]pp|[uj]dp|[uj]ppod)"


def is_w2dynamics(file: h5py.File) -> bool:
    return ".axes" in file and ".config" in file


def read_w2dynamics(file: h5py.File, iteration: int | None, hk: Path | None) -> Content:
    """`hk` is by default the file that the run names, beside the archive."""
    config = {
        key: hdf.text(value) if isinstance(value, bytes) else value for key, value in file[".config"].attrs.items()
    }
    _require_supported(file.filename, config)
    step = _iteration(file, iteration)
    table = hk or _table_beside(Path(file.filename), config)
    listed = read_hk(table)
    h_k = listed.h_k

    count = sum(key.startswith("atoms.") and key.endswith(".nd") for key in config)
    atoms = [
        {key.split(".", 2)[2]: config[key] for key in config if key.startswith(f"atoms.{n + 1}.")} for n in range(count)
    ]
    starts = np.cumsum([0] + [atom["nd"] + atom.get("np", 0) for atom in atoms])
    if starts[-1] != h_k.shape[1]:
        raise InputError(
            f"{file.filename} has {starts[-1]} orbitals and {table} has {h_k.shape[1]}. Pass the right hk=."
        )
    if "start/h-mean" in file and not np.allclose(_spin_mean(file["start/h-mean"]), h_k.mean(axis=0), atol=1e-4):
        raise InputError(
            f"{file.filename} was not computed from {table}: their local levels differ. Pass the right hk=."
        )

    # w2dynamics adds its double counting to Σ, on the ligands too, and there also their Hartree shift.
    added = _spin_mean(step["dc-latt"]) if "dc-latt" in step else np.zeros(h_k.shape[1:])
    hartree = _spin_mean(step["sigma-hartree"]) if "sigma-hartree" in step else 0
    kinds = hdf.array(file["start/at2neq/value"]) if "start/at2neq" in file else range(count)
    beta, shells = float(config["general.beta"]), []
    for atom, kind, start in zip(atoms, kinds, starts, strict=False):
        solved, size = step[f"ineq-{kind + 1:03d}"], int(atom["nd"])
        own = slice(start, start + size)
        potential = -(added[own, own] if "dc-latt" in step else _spin_mean(solved["dc"]))
        added[own, own] = 0
        sigma, green = (_function(solved, name, beta) for name in ("siw", "giw"))
        if sigma is None:
            raise ArchiveError(f"{solved.name[1:]} in {file.filename} holds no Σ. Choose another iteration.")
        orbitals = tuple(range(start, start + size))
        shells.append(Shell(orbitals, np.eye(size), size, int(kind), None, _interaction(atom), sigma, green, potential))

    points, size = h_k.shape[:2]
    projectors = np.broadcast_to(np.eye(size), h_k.shape)
    bands = StoredBands(h_k + added + hartree, projectors, np.full(points, size), listed.weights, listed.k)
    density = (
        float(config["general.totdens"]) * int(config.get("general.nat", 1)) if config.get("general.epsn") else None
    )
    notes = (f"Σ, μ and the double counting are those of {step.name[1:]}", f"H(k) is {table}")
    numbers = {key: int(key[5:]) for key in hdf.in_order(file) if key.startswith("dmft-") and key[5:].isdigit()}
    this = next((number for key, number in numbers.items() if file[key] == step), None)
    mu, kept = real_number(step["mu/value"]), tuple(numbers.values())
    unknown = unknown_names(config, _KNOWN + _ON_LIGANDS * ("sigma-hartree" in step))
    doubts = left_out([key for key in unknown if is_set(config[key])])
    return Content("w2dynamics", bands, tuple(shells), density, mu, notes, (table,), this, kept, doubts)


def _require_supported(name: str, config: Mapping[str, Any]) -> None:
    lattice = config.get("general.dos", "ReadIn")
    if lattice == "ReadInSO":
        raise InputError(
            f"{name} has spin-orbit coupling (DOS = ReadInSO). That is read only from dft_tools or Wannier90."
        )
    if lattice != "ReadIn":
        raise InputError(f"{name} was solved with DOS = {lattice}, which has no k. Rerun it with DOS = ReadIn.")
    if config.get("general.magnetism", "para") != "para":
        raise InputError(f"{name} is spin-polarised. The method is for paramagnetic states: use magnetism = para.")
    retarded = [key for key in config if key.endswith((".uw", ".gw", ".phonon", ".screening")) and config[key]]
    if retarded:
        raise InputError(f"{name} was solved with {retarded[0]} set. Only a static, local interaction is supported.")


def _iteration(file: h5py.File, number: int | None) -> h5py.Group:
    steps = [key for key in hdf.in_order(file) if key.startswith(("dmft-", "stat-"))]
    name = steps[-1] if number is None and steps else f"dmft-{number or 1:03d}"
    if name not in file:
        raise ArchiveError(f"{file.filename} has no iteration {name}. It keeps: {', '.join(steps) or 'none'}.")
    return file[name]


def _table_beside(archive: Path, config: Mapping[str, Any]) -> Path:
    named = Path(str(config.get("general.hkfile", "wannier.hk")))
    for path in (archive.parent / named, archive.parent / named.name):
        if path.is_file():
            return path
    raise InputError(f"{archive} does not hold its H(k), and {named} is not beside it. Give that table with hk=.")


def _spins(quantity: h5py.Group) -> Array:
    """[spin, a, b, ...] from w2dynamics' [a, spin, b, spin, ...], or from its diagonal [a, spin, ...]."""
    values = hdf.array(quantity["value"])
    if values.ndim >= 4:
        return np.einsum("asbs...->sab...", values)
    return np.einsum("as...,ab->sab...", values, np.eye(len(values)))


def _spin_mean(quantity: h5py.Group) -> Array:
    return _spins(quantity).mean(axis=0)


def _function(solved: h5py.Group, name: str, beta: float) -> Spins | None:
    quantity = solved.get(f"{name}-full", solved.get(name))
    if quantity is None:
        return None
    up, down = np.moveaxis(_spins(quantity), -1, 1)
    mesh = Mesh("ImFreq", np.arange(len(up)) - len(up) // 2, beta, "Fermion")
    return {"up": GfData((mesh,), up), "down": GfData((mesh,), down)}


def _interaction(atom: Mapping[str, Any]) -> DensityDensity | None:
    """None for the forms that the archive does not spell out."""
    form, one = atom.get("hamiltonian", "Density"), np.eye(atom["nd"])
    if form not in ("Density", "Kanamori"):
        return None
    U, V, J = (float(atom.get(key, 0.0)) for key in ("udd", "vdd", "jdd"))
    return DensityDensity(U * one + V * (1 - one), (V - J) * (1 - one), with_exchange=form == "Kanamori")
