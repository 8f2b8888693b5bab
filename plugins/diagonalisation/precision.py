"""How precisely a model is solved that is too large to diagonalise in full."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Precision:
    """Both errors are relative to G or χ.

    Leaving out states is a smooth function of H, so a loop converges to `error` however large `neglected` is.
    """

    error: float = 1e-8  # of the eigenstates and of the series for their excitations
    neglected: float = 1e-7  # the share of the partition function that may be left out
    rough: float = 0.0  # what both may be for now, while a loop is far from its end
    last_depth: float | None = None  # β(E − E0) up to which the previous call kept states
    sectors: tuple[tuple[int, int, int], ...] | None = None  # the only ones with such states, if that is known
