"""What a plugin needs beside the classes in `triqs_edf`: matrices, frequencies, diagrams, transforms and mixing.

It only re-exports. The built-in plugins import nothing else of the framework. doc/developing.md lists the names.
"""

from ..base.basis import Basis, adjoint, as_indices, hermitian
from ..base.diagrams import bubble, exchange, ladder_sum, pair_bubble, pair_product
from ..base.free_memory import free_on_this_node, within_own_limits
from ..base.linalg import Array, components, dagger, inv, largest_eigenvalue, mul, one_plus, solve
from ..base.mixing import AndersonMixer, packed, unpacked
from ..base.parallel import Team
from ..contract.dual import BetweenLegs, Rungs, dual_lines
from ..contract.impurity import frequency_weights, iterate_to_solution
from ..contract.ladders.base import Ladder
from ..contract.ladders.box import BoxLadder, box_blocks, with_exact_limits
from ..contract.ladders.form_factors import FormFactorLadder
from ..contract.lattice_result import LatticeResult
from ..contract.sizes import COMPLEX, Sizes
from ..contract.vertices.form_factors import FormFactorVertex, LocalSums, form_factors, forms_with_factors
from ..contract.vertices.low_rank import LowRankVertex
from ..contract.vertices.tabulated import TabulatedVertex, two_particle_data
from ..grids.box import Box
from ..grids.bubbles import Bubbles
from ..grids.fourier import chunks
from ..grids.grid import Grid
from ..grids.mesh import Mesh
from ..grids.pairs import Pairs
from ..model.interactions import Interaction
from ..model.spin import SU2, Spin, over_channels

Anderson, Sandwich = AndersonMixer, BetweenLegs  # their released names

__all__ = [
    "COMPLEX",
    "SU2",
    "Anderson",
    "AndersonMixer",
    "Array",
    "Basis",
    "BetweenLegs",
    "Box",
    "BoxLadder",
    "Bubbles",
    "FormFactorLadder",
    "FormFactorVertex",
    "Grid",
    "Interaction",
    "Ladder",
    "LatticeResult",
    "LocalSums",
    "LowRankVertex",
    "Mesh",
    "Pairs",
    "Rungs",
    "Sandwich",
    "Sizes",
    "Spin",
    "TabulatedVertex",
    "Team",
    "adjoint",
    "as_indices",
    "box_blocks",
    "bubble",
    "chunks",
    "components",
    "dagger",
    "dual_lines",
    "exchange",
    "form_factors",
    "forms_with_factors",
    "free_on_this_node",
    "frequency_weights",
    "hermitian",
    "inv",
    "iterate_to_solution",
    "ladder_sum",
    "largest_eigenvalue",
    "mul",
    "one_plus",
    "over_channels",
    "packed",
    "pair_bubble",
    "pair_product",
    "solve",
    "two_particle_data",
    "unpacked",
    "with_exact_limits",
    "within_own_limits",
]
