"""The vertex of a large shell from its partly filled orbitals. Full and empty ones only shift their levels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from triqs_edf import ImpuritySolution
from triqs_edf.toolkit import Array, FormFactorVertex, Interaction, dagger

from ...diagonalisation.frames import separating_frame, tensor_in
from .fit import ProjectedVertex

FROZEN = 0.03  # electrons or holes of one spin, below which an orbital is frozen


def active_orbitals(solution: ImpuritySolution) -> Array:
    """As columns. Where all are full or empty, it gives those that are least so."""
    rho = (solution.density_matrix + dagger(solution.density_matrix)) / 2
    frame = solution.problem.team.on_root(lambda: separating_frame(rho[None]))
    fillings = (dagger(frame) @ rho @ frame).diagonal().real
    carriers = np.minimum(fillings, 1 - fillings)
    return frame[:, carriers >= min(FROZEN, carriers.max() - 1e-5)]


def restricted(solution: ImpuritySolution, active: Array) -> ImpuritySolution:
    """The solution within these orbitals. The field of the others goes into its levels."""

    def within(x: Array) -> Array:
        return dagger(active) @ x @ active

    problem, interaction = solution.problem, Interaction(tensor_in(active, solution.problem.interaction.tensor))
    constant, dynamic = interaction.hartree_fock(within(solution.density_matrix)), within(solution.sigma_dynamic)
    levels = within(problem.h_loc + solution.sigma_constant) - constant
    problem = replace(problem, h_loc=levels, hybridisation=within(problem.hybridisation), double_counting=None)
    problem = replace(problem, interaction=interaction, sigma_constant=constant, sigma_dynamic=dynamic)
    return ImpuritySolution(problem, constant, dynamic, solution.noise)


def lifted(vertex: ProjectedVertex, active: Array) -> ProjectedVertex:
    """The vertex of these orbitals as one of the whole shell. It has no element with a frozen orbital."""
    whole, basis = FormFactorVertex.direct_sum([vertex], [active]), vertex.basis
    sums = {r: found for r in vertex.once if (found := whole.local_sums(r, basis.m)) is not None}
    changes = {name: getattr(whole, name) for name in ("bare", "phi", "pairs", "legs", "g")}
    changes |= {"once": {r: x.once for r, x in sums.items()}, "twice": {r: x.twice for r, x in sums.items()}}
    if vertex.pair:
        probes, lines = vertex.pair["probes"], vertex.pair["lines"]
        sites = block_diag(active, np.eye(lines.shape[-1] - active.shape[1]))
        signs = np.einsum("xst,xts->x", probes, probes).real.round()[:, None, None]
        probes, lines = sites.conj() @ probes @ dagger(sites), active @ lines @ dagger(sites)
        lines[..., : len(active)] = whole.g
        changes["pair"] = vertex.pair | {"probes": (probes + signs * probes.swapaxes(1, 2)) / 2, "lines": lines}
    return replace(vertex, **changes)
