"""Choose the frequency basis and the irreducible mesh for a job."""

from __future__ import annotations

import numpy as np

from ..base.basis import Basis, round_up
from ..base.parallel import Team
from ..contract.sizes import Sizes
from ..errors import InputError
from ..grids.grid import Grid
from ..grids.mesh import Mesh
from ..grids.pairs import pair_blocks
from ..model.particle_hole import detect_particle_hole
from ..model.symmetry import Symmetry, detect
from . import memory
from .job import GivenImpurity, Job

LARGEST_BETA_CUTOFF = 1e7


def default_cutoff(job: Job) -> float:
    """A bound on the spectra, measured from μ.

    G reaches about the bandwidth plus U from μ. Σ holds three such lines, but with little weight far out.
    """
    edges = [*job.model.lattice.band_edges, *([] if job.fixed_mu is None else [job.fixed_mu])]
    return round_up(2 * (np.ptp(edges) + job.model.interaction.strength) + 16 / job.beta)


def discretise(job: Job, team: Team, basis: Basis | None = None) -> Grid:
    """The grid for this job, after a check that it fits in memory. `basis` is that of a resumed run."""
    model, settings = job.model, job.settings
    if basis is None:
        cutoff = settings.cutoff or default_cutoff(job)
        if job.beta * cutoff > LARGEST_BETA_CUTOFF:
            raise InputError(
                f"The temperature is too low: {1 / job.beta:g} is below 1e-7 of the energy range {cutoff:g}."
            )
        basis = Basis(job.beta, cutoff, settings.accuracy)
        if team.size > 1:  # ranks on different processors must not choose different nodes
            basis = team.broadcast(basis)
    nodes = len(basis.n) // 2
    memory.require(job, memory.least_sizes(job, nodes, team.size), team)

    symmetry = Symmetry.none(model.lattice.dimension, model.n_orbitals)
    if settings.symmetry:
        local = job.solver.sample if isinstance(job.solver, GivenImpurity) else None
        symmetry = detect(model, job.n_k[: model.lattice.dimension], local)
    mesh = Mesh(job.n_k, symmetry)
    active = (np.abs(model.interaction.bare["c"]) + np.abs(model.interaction.bare["s"])).max(axis=0) > 0
    elements = sum(len(block) ** 2 for block in pair_blocks(symmetry.parities, active))
    memory.require(job, Sizes(model.n_orbitals, nodes, mesh.size, len(mesh), elements, team.size), team)
    memory.reuse_temporaries()
    given = isinstance(job.solver, GivenImpurity)
    return Grid(model.lattice, mesh, basis, team, None if given else detect_particle_hole(model, mesh.shape))
