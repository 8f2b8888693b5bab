"""What a run returns."""

from __future__ import annotations

import os
import uuid
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..base.parallel import Team
from . import place
from .exports import container, in_solver_blocks
from .outcome import Outcome


def _as_triqs(name: str, meaning: str) -> property:
    return property(lambda result: result.to_triqs(name), doc=f"{meaning} It needs TRIQS.")


class Result(Outcome):
    """The input and the outcome of a calculation. Every rank has a whole copy and may use it alone."""

    G_iw = _as_triqs("G_iw", "The impurity's G, as a BlockGf.")
    G_loc_iw = _as_triqs("G_loc_iw", "The lattice's local G, as a BlockGf. It shows a pseudogap, and G_iw does not.")
    Sigma_iw = _as_triqs("Sigma_iw", "The impurity's Σ, as a BlockGf.")
    Delta_iw = _as_triqs("Delta_iw", "The hybridisation function, as a BlockGf.")
    G_wk = _as_triqs("G_wk", "The lattice's G for one spin, as a Gf over frequency and k.")
    Sigma_wk = _as_triqs("Sigma_wk", "The lattice's Σ for one spin, as a Gf over frequency and k.")
    chi_s_wq = _as_triqs("chi_s_wq", "The spin susceptibility, as a Gf over frequency and q.")
    chi_c_wq = _as_triqs("chi_c_wq", "The charge susceptibility, as a Gf over frequency and q.")
    chi_spin_wq = _as_triqs("chi_spin_wq", "⟨S_i S_j⟩ of the cell's spin, as a 3×3 Gf over frequency and q.")

    def to_triqs(
        self,
        name: str,
        n_iw: int | None = None,
        *,
        impurity: int | None = None,
        mesh: Any = None,
        order: str | None = None,
    ) -> Any:
        """One of the TRIQS properties, such as "G_wk", on a mesh of your choice.

        `name` is that of the property. `n_iw` is the number of non-negative frequencies, or `mesh` is a
        `MeshImFreq`, `MeshDLRImFreq`, `MeshDLR` or `MeshDLRImTime`. Σ needs one of the first two for its Hartree term.
        `impurity` picks one of several for a local function, in its local frame.
        `order="tprf"` gives χ the index order of TRIQS/tprf, whose χ_abcd is our χ_bacd.

        Example: `result.to_triqs("chi_s_wq", n_iw=1, order="tprf")`.
        """
        return container(self.model, self.lattice, name, n_iw, mesh, impurity, order)

    def to_sumk(self, name: str = "Sigma_iw", n_iw: int | None = None, *, mesh: Any = None) -> list[Any]:
        """A local function in the block structure of the DFT+DMFT archive that the model came from.

        The list has a BlockGf for each inequivalent shell. `name`, `n_iw` and `mesh` are those of `to_triqs`; the
        default is the mesh of the archive's Σ.

        Example: `sum_k.set_Sigma(result.to_sumk())`.
        """
        return in_solver_blocks(self.model, self.lattice, name, n_iw, mesh)

    def save(self, path: str | os.PathLike[str] | Any, *, group: str = "", overwrite: bool = False) -> None:
        """Write an archive that `load` and TRIQS's HDFArchive open, or one `group` of an existing file.

        `path` may also be an open `HDFArchive` or h5py file, or a group of one.
        Another job's or another program's data is replaced only with `overwrite`. Under MPI, all ranks or
        any one of them may call this with a file name; the file is written once.
        """
        place.save(self, path, group, overwrite)


def answered(result: Result, setting: str, request: Mapping[str, Any], team: Team, **fields: Any) -> Result:
    """`result` with new `fields`, as if its run had been given the `request` for this `setting`."""
    given = result.input | {"settings": result.input["settings"] | {setting: dict(request)}}
    return replace(result, input=given, identity=team.broadcast(uuid.uuid4().hex), **fields)
