"""The transform between (iω, k) and (τ, R), for Hermitian matrix fields on irreducible points.

In frequency a field is [ω ≥ 0, k, element], and each rank holds some of the k. In time it is
[τ, R, element], and each rank holds some of the τ or, among many ranks, of the τ and R. The stages are

    (iω, k)  ⇄  (τ, k), as real numbers  ⇄  exchange between ranks  ⇄  (τ, R)

Of each family of matrix elements that the symmetry relates, only one goes through the last stage.
"""

from __future__ import annotations

from ...base.basis import Frequencies
from ...base.linalg import Array
from ..mesh import Mesh
from .base import Transform, chunks
from .distribution import Distribution
from .even import EvenTransform, is_even
from .general import GeneralTransform

__all__ = ["Distribution", "Transform", "chunks", "transform_for"]


def transform_for(mesh: Mesh, nodes: Frequencies, spread: Distribution, order: int, elements: Array) -> Transform:
    """The quickest transform for matrices over orbitals (`order` 1) or pairs (2) with these flat `elements`."""
    return (EvenTransform if is_even(mesh) else GeneralTransform)(mesh, nodes, spread, order, elements)
