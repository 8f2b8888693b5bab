"""The whole vertex of a finite model, for a bath that is too small to probe it."""

from __future__ import annotations

import numpy as np

from triqs_edf.toolkit import Array, dagger, pair_product

from ...shared.amputation import amputated, in_our_order
from .matching import SmallModel

FINER = 0.1  # G2's error over that of the Green's functions, since F is a difference
REACH, SMALLEST, LARGEST = 0.6, 6, 48  # the box ends at this share of Ω, with so many positive frequencies


def model_memory(orbitals: int) -> float:
    """Bytes on each rank, for a box of the usual size."""
    return 2e6 * orbitals**4


class ModelVertex:
    """F of a small model on its `box`. The last ±ν is kept."""

    def __init__(self, small: SmallModel, beta: float, scale: float) -> None:
        reach = REACH * scale * (4 if small.is_atom else 1)  # an atom's F falls slowly, and costs little
        size = int(np.clip(np.ceil(reach * beta / (2 * np.pi)), SMALLEST, LARGEST))
        self.box, self._beta, self._g2 = (size, size), beta, small.model.two_particle(size, FINER * small.error)
        self._green, self._legs = small.model.green(np.arange(-size, size)), pair_product(small.scale, small.scale)
        self._spin = small.model.spin
        self._known: dict[int, dict[str, Array]] = {}

    def slice(self, channel: str, n: Array, n_prime: Array, m: int) -> Array:
        """On the window of `m`, for which that of −m is the mirror image."""
        if abs(m) not in self._known:
            own, size = n if m >= 0 else -1 - n[::-1], self.box[0]
            blocks = [in_our_order(x[None], self._green.shape[-1]) for x in self._g2(own, abs(m))]
            line, shifted = self._green[own + size], self._green[None, own + size + abs(m)]
            found = amputated(blocks, self._spin, line, shifted, np.abs([m]), self._beta)
            self._known = {abs(m): {r: self._legs @ f[0] @ self._legs for r, f in found.items()}}
        f = self._known[abs(m)][channel]
        return f if m >= 0 else dagger(f[::-1, ::-1].swapaxes(0, 1))
