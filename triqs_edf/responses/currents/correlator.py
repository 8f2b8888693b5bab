"""The whole correlator of a result: its bubble, and the corrections at a few frequencies."""

from __future__ import annotations

import numpy as np

from ...base.basis import Basis
from ...base.linalg import Array
from ...base.parallel import Team
from ...contract.lattice_result import LatticeResult
from ...contract.vertices.form_factors import FormFactorVertex
from ...results.transport import Correlator
from .bubble import CellLines, matsubara_bubble
from .corrections import Corrections
from .velocities import Velocities


def corrected_indices(basis: Basis) -> Array:
    """The lowest four, and then a geometric series up to a third of the cutoff, beyond which Λ has its tail."""
    last = max(basis.beta * basis.cutoff / (6 * np.pi), 7)
    return np.append(np.arange(3), np.geomspace(3, last, 1 + int(np.ceil(np.log(last / 3)))).round().astype(int))


def correlator(
    lattice: LatticeResult, velocities: Velocities, vertex: FormFactorVertex | None, team: Team
) -> Correlator:
    """For one cell, in lattice coordinates. Without a `vertex` it is the bubble. The `team` shares the frequencies."""
    lines, size = CellLines(lattice, velocities), velocities.dimension
    bubble = matsubara_bubble(lines)
    if vertex is None:
        return Correlator(lattice.basis, *bubble, np.zeros(0, int), np.zeros((3, 0, size, size)))
    m, corrections = corrected_indices(lattice.basis), Corrections(lines, vertex, lattice.has_nonlocal_sigma)
    parts = np.zeros((3, len(m), size, size))
    for row in range(len(m) - 1 - team.rank, -1, -team.size):
        parts[:, row] = corrections(int(m[row]))
    return Correlator(lattice.basis, *bubble, m, team.sum(parts))
