"""The memory of a job: its estimate, the refusal of one that cannot fit, and the allocator."""

from __future__ import annotations

import socket
from dataclasses import replace
from functools import cache
from math import ceil, prod

import numpy as np

from ..base.free_memory import free_on_this_node, within_own_limits
from ..base.parallel import Team
from ..contract.sizes import COMPLEX, Sizes
from ..errors import InputError
from ..results.exports import ARCHIVED_BYTES, archives_chi
from .job import Job

GB = 1e9


def least_sizes(job: Job, nodes: int, ranks: int) -> Sizes:
    """The sizes with the highest symmetry that there is, for a refusal that needs no mesh."""
    orbitals, points = job.model.n_correlated, prod(job.n_k)
    return Sizes(orbitals, nodes, points, points // 48, orbitals**2, ranks)


def estimate(job: Job, sizes: Sizes) -> tuple[float, float]:
    """Bytes on each rank during the run, and on the one rank that evaluates G, Σ and χ(q, 0) for the archive."""
    model, sizes = job.model, replace(sizes, spinors=job.model.lattice.spinors)
    on_mesh = COMPLEX * sizes.points * model.n_orbitals**2
    each = 3 * on_mesh + 100 * sizes.points + (6 + sizes.ranks) * sizes.one_particle
    largest = replace(sizes, orbitals=max(impurity.n_orbitals for impurity in model.impurities))
    if job.vertex is not None:
        sizes = replace(sizes, form_factors=job.vertex.most_form_factors(largest.orbitals // model.spin.indices))
    each += sum(plugin.memory(sizes if plugin is job.extension else largest) for plugin in job.plugins)
    if not model.is_plain:  # G over all the bands
        each += 5 * replace(sizes, orbitals=ceil(model.n_bands)).one_particle
    if len(model.impurities) > 1 and job.vertex is not None:  # the joined vertex
        each += 8 * sizes.local_two_particle
    with_chi = job.extension is not None and archives_chi(model, sizes.points)
    if not with_chi:
        return each, 8 * on_mesh + 3 * ARCHIVED_BYTES
    kept = 2 * COMPLEX * sizes.irreducible * model.n_orbitals**4  # χ_c and χ_s
    building = on_mesh * (3 * model.n_orbitals**2 + 10 * sizes.nodes) + 3 * kept + 24 * sizes.one_particle * sizes.ranks
    return max(each, kept + building / sizes.ranks), kept + (8 + 3 * model.n_orbitals**2) * on_mesh + 3 * ARCHIVED_BYTES


@cache
def reuse_temporaries() -> None:
    """Make the C library keep freed blocks of up to 30 MB, where it would map each one afresh.

    glibc raises that limit to the size of the largest block that it has seen freed. Without this, every
    temporary array of a transform costs page faults.
    """
    np.empty(30_000_000, np.uint8)


def _gigabytes(count: float) -> str:
    return f"{count / GB:.0f}" if count > 100 * GB else f"{count / GB:.3g}"


def require(job: Job, sizes: Sizes, team: Team) -> None:
    """Raise InputError on every rank if the job does not fit on one of them."""
    each, once = estimate(job, sizes)
    if job.settings.max_memory is not None:
        needed, allowed, where = (max(each, once), job.settings.max_memory * GB, "on one rank, and max_memory allows")
    else:
        hosts = team.collect(socket.gethostname())
        neighbours = max(hosts.count(host) for host in hosts)
        needed, allowed, where = (
            max(neighbours * each, once),
            min(team.collect(free_on_this_node())),
            "on one node, which has",
        )
    if needed <= allowed:
        needed, allowed = max(each, once), min(team.collect(within_own_limits()))
        where = "on one rank, whose own limit (ulimit) leaves"
    if needed > allowed:
        raise InputError(
            f"Not enough memory: {sizes.orbitals} orbital(s) on {'×'.join(map(str, job.n_k))} k-points need an "
            f"estimated {_gigabytes(needed)} GB {where} {_gigabytes(allowed)} GB. Reduce n_k or the number of orbitals "
            "(memory grows as k-points × orbitals⁴), use more nodes, or set extension=None."
        )
