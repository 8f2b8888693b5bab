"""`read_dmft`: all that a nonlocal run needs, from one archive."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.basis import as_indices
from ..base.linalg import Array
from ..base.options import positive, real
from ..base.parallel import Team
from ..errors import ArchiveError, DataWarning, InputError
from ..formats.dmft.content import Content, Shell, Spins
from ..formats.dmft.hk_text import is_hk_text, read_hk_text
from ..formats.dmft.triqs_results import read_triqs_archive
from ..formats.dmft.w2dynamics import is_w2dynamics, read_w2dynamics
from ..formats.labels import blocks_for
from ..formats.reading import hdf
from ..model.bands import Bands
from ..model.double_counting import potential
from ..model.impurities import Impurity
from ..model.lattices import cell_from
from ..model.model import Model
from .checks import checked_solution, stored_sigma
from .impurities import impurity_shells, mean_field, on_impurities, prepared
from .interaction import described, interactions_of
from .iterations import chosen_iterations, mean_of, share_bands
from .local_sums import LocalSums
from .meshes import on_their_mesh
from .real_orbitals import on_real_orbitals, real_combinations, real_interactions
from .spinors import on_spinors, require_unpolarised

PathLike = str | os.PathLike[str]

_DFT_BETA = 40.0  # 1/eV, for the occupations of DFT


@dataclass(frozen=True, eq=False, repr=False)
class Dmft:
    """A DFT+DMFT archive. `extend` takes it whole, and `run` takes its `model` with its `n_k`.

    `sigma` holds {"up": ..., "down": ...} for each impurity of the model, in its local frame. It is None, like `beta`
    and `mu`, if the archive holds no solution.
    """

    model: Model
    n_k: tuple[int, ...]
    beta: float | None
    mu: float | None
    sigma: tuple[Spins, ...] | None
    warnings: tuple[DataWarning, ...]
    files: tuple[Path, ...]  # all that were read, the archive first
    _bands: Bands
    _shells: Sequence[Shell]
    _report: dict[str, list[str]] = field(default_factory=dict)
    _iterations: Sequence[dict[str, Any]] = ()  # "sigma", "mu" and "double_counting" of each, for the error bars

    def summary(self) -> str:
        """What was read, from where, and how it compares with the archive's own numbers."""
        rows = [(label * (not i), line) for label, lines in self._report.items() for i, line in enumerate(lines)]
        return "\n".join(f"{label:<10}{line}" for label, line in rows)

    __repr__ = summary

    def local_green(self, n: ArrayLike, *, beta: float | None = None, mu: float | None = None) -> list[Array]:
        """The local G of each impurity as [n, a, b] in 1/eV, at the Matsubara indices `n` ≥ 0.

        It sums over the archive's k with Σ as it is stored, or without a solution with Σ = 0 at this `beta` and `mu`.
        """
        indices, size = as_indices(n), self.model.n_correlated
        beta, mu = self.beta or beta, self.mu if mu is None else mu
        if beta is None or mu is None:
            raise InputError(f"{self.files[0]} holds no {'β' if beta is None else 'μ'}: give beta= and mu=.")
        sigma = np.zeros((len(indices), size, size), complex)
        if self.sigma:
            stored, values = stored_sigma(self._shells)
            if not np.isin(indices, stored).all():
                raise InputError(f"Σ is stored for n = {stored[0]} to {stored[-1]}.")
            sigma = values[np.searchsorted(stored, indices)]
        sums = LocalSums(self._bands, self.model.projection, positive("beta", beta), real("mu", mu))
        whole = sums.local_green(indices, sigma)
        return [whole[:, block, block] for block in self.model.blocks]

    def extend_arguments(self) -> dict[str, Any]:
        """The arguments of `extend` that the archive gives."""
        if self.sigma is None:
            raise InputError(
                f"{self.files[0]} holds bands but no self-energy. Solve it with edf.run(dmft.model, beta=..., "
                "n_k=dmft.n_k) or a job file with a [solver], or name the key of Σ with sigma=."
            )
        return {"model": self.model, "sigma": list(self.sigma), "mu": self.mu, "n_k": self.n_k}


def read_dmft(
    path: PathLike,
    *,
    interaction: Any = None,
    double_counting: Any = None,
    mu: float | None = None,
    iteration: int | None = None,
    average: int | None = None,
    sigma: str | Sequence[str] | None = None,
    mesh: Sequence[int] | None = None,
    units: ArrayLike | PathLike | None = None,
    hk: PathLike | None = None,
    unfold: bool = True,
    progress: bool = True,
) -> Dmft:
    """Read and check the archive of dft_tools, solid_dmft, DCore or w2dynamics at `path`. TRIQS is not needed.

    It returns a `Dmft`, as in `edf.extend(edf.read_dmft("svo.h5"))`, and with `progress` prints what it has found.
    `path` may also be dft_tools' general H(k) text.
    `interaction`, `double_counting` and `mu` replace the archive's. An interaction acts on each d or f shell, in its
    local frame, or is a list with an interaction or None for each kind of shell. "kanamori" or "slater" completes
    a stored density-density form.
    `iteration` is by default the last. `average` takes the mean of that many, up to that one; their spread gives the
    error bars of `extend`. Without it, the error bars come from up to four iterations in the second half of the run.
    `sigma` is the key of Σ, or one for each kind, where that is not found.
    `mesh` is the archive's own mesh, where it stores no k-points and the mesh cannot be inferred.
    `units` holds the lattice vectors as rows, or names a `.win` or `.wout`. `hk` is w2dynamics' table of H(k).
    `unfold=False` leaves a mesh that is reduced by symmetry as it is, which serves plain DMFT at a lower cost.
    """
    read = partial(_content, path, sigma=[sigma] if isinstance(sigma, str) else sigma, hk=hk)
    several = chosen_iterations(read(iteration), read, average)
    content = prepared(on_spinors(several[-1] if average is None else mean_of(several), str(path)))
    columns, are_stored = real_combinations(content), interaction is None or isinstance(interaction, str)
    tensors, remarks, doubts = real_interactions(
        content, interactions_of(content, interaction, str(path)), columns, are_stored
    )
    content = on_real_orbitals(content, columns)
    if units is not None:
        content = replace(content, bands=replace(content.bands, units=cell_from(units)))
    shells = impurity_shells(content, tensors)
    found, about_the_mesh = on_their_mesh(
        content, partial(on_impurities, content, tensors), mesh, unfold and content.program != "w2dynamics"
    )
    found = replace(found, bands=replace(found.bands, spinors=content.has_spinors))
    for shell in content.shells if content.has_spinors else ():
        require_unpolarised(found.bands.onsite[np.ix_(shell.orbitals, shell.orbitals)], str(path))
    doubts = [*content.doubts, *doubts, *about_the_mesh]
    solved = shells[0].sigma is not None

    potentials, source = _double_counting(double_counting, shells, found.bands, str(path))
    level = real("mu", mu) if mu is not None else content.mu if potentials is not None or not solved else None
    held = content.density is None or (mu is not None and not solved)
    model = Model(
        replace(found.bands, solver_blocks=_solver_blocks(content, columns)),
        impurities=[Impurity(_orbitals(shell), tensors[shell.kind], shell.frame, shell.kind) for shell in shells],
        double_counting=potentials,
        density=None if held else content.density,
        mu=level if held else None,
    )
    if not source:
        model, source = _at_dft_occupations(model, found.bands)
    if solved and isinstance(model.double_counting, tuple):
        shells = [replace(s, double_counting=dc) for s, dc in zip(shells, model.double_counting, strict=True)]
    beta = next(iter(shells[0].sigma.values())).beta if shells[0].sigma else None

    report = {
        "read": [f"{path}: {content.program}", *content.notes],
        "mesh": list(found.notes),
        "bands": [_bands_line(found.bands, content.density)],
        "shells": [*_shell_lines(content, model, shells), *remarks, f"double counting: {source}"],
        "state": [
            f"β = {beta:g}, μ " + ("from the density" if level is None else f"= {level:.6g}") if beta else "no Σ"
        ],
    }
    samples = []
    if len(several) > 1:
        use = "Σ, μ and the double counting are the mean of" if average else "the error bars come from"
        advice = "" if average else f"; average={len(several)} takes their mean"
        report["read"].append(f"{use} the iterations {', '.join(str(one.iteration) for one in several)}{advice}")
        same_zero = share_bands(several) and mu is None and level is not None
        for one in several:
            own = impurity_shells(on_real_orbitals(on_spinors(one, str(path)), columns), tensors)
            counted = _double_counting(double_counting, own, found.bands, str(path))[0]
            own_mu = one.mu if same_zero else level if mu is not None or held else None
            samples.append({"sigma": [shell.sigma for shell in own], "mu": own_mu, "double_counting": counted})
    if beta and level is not None:
        notes, more = checked_solution(LocalSums(found.bands, model.projection, beta, level), shells, content.density)
        report["check"], doubts = notes, doubts + more
    files = (Path(path).expanduser(), *content.other_files)
    sigmas = tuple(shell.sigma for shell in shells if shell.sigma) or None
    warned = tuple(map(DataWarning, doubts))
    dmft = Dmft(model, found.bands.n_k, beta, level, sigmas, warned, files, found.bands, shells, report, samples)
    if Team.within_reach().is_root:
        if progress:
            print(dmft.summary(), file=sys.stderr, flush=True)
        for doubt in dmft.warnings:
            warnings.warn(doubt, stacklevel=2)
    return dmft


def _content(path: PathLike, iteration: int | None, sigma: Sequence[str] | None, hk: PathLike | None) -> Content:
    if isinstance(path, str | os.PathLike) and is_hk_text(text := Path(path).expanduser()):
        if iteration is not None or sigma or hk is not None:
            raise InputError(f"{path} is a table of H(k), so iteration, sigma and hk do not apply to it.")
        return read_hk_text(text)
    with hdf.opened(path) as root:
        if is_w2dynamics(root.file):
            return read_w2dynamics(root.file, iteration, None if hk is None else Path(hk).expanduser())
        if "dft_input" not in root:
            raise ArchiveError(
                f"{path} is no archive of dft_tools, solid_dmft or w2dynamics: it has no dft_input. "
                f"{hdf.contents(root)} For a self-energy alone, use edf.extend(model, sigma=edf.read_gf(path, key))."
            )
        if hk is not None:
            raise InputError(f"hk is for archives of w2dynamics; {path} holds its own H(k).")
        return read_triqs_archive(root.file, iteration, sigma)


def _orbitals(shell: Shell) -> Sequence[int]:
    return shell.orbitals if shell.spinors is None else [index // 2 for index in shell.orbitals[::2]]


def _solver_blocks(content: Content, columns: Sequence[Array | None]) -> dict[str, Any]:
    """Where an archive stores none, dft_tools has one block for each spin. `columns` are the real orbitals."""
    each = [
        shell.blocks or {spin: list(range(shell.size)) for spin in blocks_for(content.has_spinors)}
        for shell in content.kinds
    ]
    kinds = [{"names": list(blocks), "orbitals": list(map(np.array, blocks.values()))} for blocks in each]
    kinds = [kind if own is None else kind | {"real": own} for kind, own in zip(kinds, columns, strict=True)]
    for kind, shell in zip(kinds, content.kinds, strict=True):
        if shell.is_static:
            kind["static"] = mean_field(shell)
    meshes = [spin.mesh for shell in content.kinds for spin in (shell.sigma or {}).values()]
    n_iw = max((int(mesh.points[-1]) + 1 for mesh in meshes if mesh.kind == "ImFreq"), default=None)
    return {"kinds": kinds, "n_iw": n_iw}


def _double_counting(given: Any, shells: Sequence[Shell], bands: Bands, name: str) -> tuple[Any, str]:
    """What to give the model, and words for it, or "" if DFT is to fix it."""
    solved = shells[0].sigma is not None
    matters = bands.n_bands.max() > sum(shell.size for shell in shells) or len({shell.kind for shell in shells}) > 1
    if isinstance(given, str) and solved:
        raise InputError(f"The Σ in {name} belongs to one double counting: give that as a number, not {given!r}.")
    if given is not None:
        return given, f"{given!r}, as given"
    if potentials := [shell.double_counting for shell in shells if shell.double_counting is not None]:
        means = dict.fromkeys(f"{np.mean(np.diag(matrix).real):.5g}" for matrix in potentials)
        return potentials, ", ".join(means)
    if matters and solved:
        raise InputError(f"{name} holds Σ but not its double counting (dc_imp). Give that with double_counting=.")
    return ("fll", "") if matters else (None, "none; μ absorbs it")


def _at_dft_occupations(model: Model, bands: Bands) -> tuple[Model, str]:
    """Fix the model's rule at DFT's occupations. One that follows DMFT's can drive a false charge order."""
    sums = LocalSums(bands, model.projection, _DFT_BETA, model.mu or 0.0)
    occupations = sums.free_occupations(model.density)
    electrons = np.array([occupations[block].sum() for block in model.blocks])
    kinds = np.array([impurity.kind for impurity in model.impurities])
    values = [
        round(potential("fll", one.interaction, electrons[kinds == one.kind].mean()), 8) for one in model.impurities
    ]
    listed = ", ".join(dict.fromkeys(f"{value:.5g}" for value in values))
    return model.changed(double_counting=values), f"{listed}: FLL at DFT's occupations, since the archive has none"


def _bands_line(bands: Bands, density: float | None) -> str:
    fewest, most = bands.n_bands.min(), bands.n_bands.max()
    line = f"{most}" if fewest == most else f"{fewest} to {most}"
    line += f", projected on {bands.n_orbitals} {'spinors' if bands.spinors else 'orbital(s)'}"
    line += "" if density is None else f", with {density:.6g} electrons"
    return line + (f"; the orbitals overlap by up to {bands.overlap_error:.2g}" if bands.overlap_error > 1e-3 else "")


def _shell_lines(content: Content, model: Model, shells: Sequence[Shell]) -> list[str]:
    interactions = {
        shell.kind: impurity.interaction.on_orbitals for shell, impurity in zip(shells, model.impurities, strict=True)
    }
    lines = []
    for first in content.kinds:
        alike = [shell for shell in content.shells if shell.kind == first.kind]
        turned = any(not np.allclose(shell.frame, np.eye(len(shell.frame))) for shell in alike)
        what = described(interactions[first.kind]) if first.kind in interactions else "no interaction"
        what = "a static Σ, which is in H(k)" if first.is_static else what
        lines.append(f"{len(alike)} × {first.name}{' in a local frame' * turned}: {what}")
    return lines
