"""Fit a causal function to Matsubara data: find the noise, the window to trust, and the tail."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.linalg import Array, components
from .binned import Binned, Prior
from .block_fit import BlockFit
from .poles import Poles, pole_grid


@dataclass(frozen=True, eq=False)
class Moments:
    """The known tail f → constant + first/iω, with the uncertainty of the elements of each matrix."""

    constant: Array
    constant_error: float
    first: Array | None = None
    first_error: float = 0.0


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted function and how it came about. With several blocks the figures are those of the worst."""

    poles: Poles
    n_given: int  # frequencies ≥ 0 in the data
    window: int  # the data at 0 ≤ n < window were used
    noise: float  # of one element at the lowest frequencies
    noise_free: bool
    first_noncausal: int  # the first index with an imaginary part of the wrong sign, or −1
    moments_used: tuple[str, ...]  # of "constant" and "first"
    moments_rejected: tuple[str, ...]

    def report(self) -> dict[str, Any]:
        """The facts as plain values, and as one sentence under "summary"."""
        facts = {name: getattr(self, name) for name in ("n_given", "window", "noise", "noise_free")}
        return facts | {
            "first_noncausal": self.first_noncausal,
            "constant": self.poles.constant,
            "first_moment": self.poles.first_moment,
            "summary": str(self),
        }

    def __str__(self) -> str:
        if self.noise_free:
            return f"noise-free: all {self.n_given} frequencies are reproduced to {self.noise:.0e}"
        parts = [f"causal fit to n < {self.window} of {self.n_given} frequencies, noise {self.noise:.1g}"]
        if self.first_noncausal >= 0:
            parts.append(f"the data turn non-causal at n = {self.first_noncausal}")
        for name, label in (("constant", "constant"), ("first", "1/iω term")):
            source = "the known moment" if name in self.moments_used else "the data"
            remark = " (they contradict the known moment)" if name in self.moments_rejected else ""
            parts.append(f"{label} from {source}{remark}")
        return "; ".join(parts)


def fit_causal(
    beta: float,
    index: Array,
    values: Array,
    *,
    cutoff: float,
    width: float,
    moments: Callable[[Poles], Moments] | None = None,
) -> Fit:
    """Fit constant + Σ_j R_j / (iω − x_j), with R_j ≥ 0 and |x_j| ≤ cutoff, to `values[n, a, b]`.

    `index` ascends from 0. `width` is the energy range of the problem, bandwidth plus interaction: beyond it
    Monte Carlo noise grows as ω², since δΣ = G⁻¹ δG G⁻¹. `moments` gives the known tail from a first fit,
    since the tail of Σ depends on the density that Σ leads to. Noise-free data are reproduced as they are.
    """
    positions = pole_grid(beta, cutoff)
    size = np.abs(values[:8]).max()
    real = bool(np.abs(values - values.swapaxes(1, 2))[:8].max() <= 1e-12 * size)
    labels = components(np.abs(values[:8]).max(axis=0) > 1e-13 * size)
    groups = [np.ix_(*[np.flatnonzero(labels == label)] * 2) for label in np.unique(labels)]
    blocks = [
        BlockFit(Binned.of(beta, index, values[:, r, c], positions, real), positions / width, width) for r, c in groups
    ]

    def assemble() -> Poles:
        constant = np.zeros(values.shape[1:], complex)
        residues = np.zeros((len(positions), *constant.shape), complex)
        for (rows, columns), block in zip(groups, blocks, strict=True):
            constant[rows, columns], residues[:, rows, columns] = block.trial.constant, block.trial.residues
        return Poles(beta, constant, positions, residues)

    noisy = [(group, block) for group, block in zip(groups, blocks, strict=True) if not block.noise_free]
    if noisy and moments is not None:
        for _ in range(2):
            known = moments(assemble())
            for group, block in noisy:
                priors = {"constant": Prior(known.constant[group], known.constant_error, on_constant=1.0)}
                if known.first is not None:
                    priors["first"] = Prior(known.first[group], known.first_error, on_poles=1.0)
                block.fix_tail(priors)

    rejected = {name for block in blocks for name in block.rejected}
    return Fit(
        poles=assemble(),
        n_given=len(index),
        window=min(int(block.data.index[-1]) + 1 for block in blocks),
        noise=max(float(np.mean(block.noise[:3])) for block in blocks),
        noise_free=not noisy,
        first_noncausal=_first_noncausal(index, values, 1e-10 * size),
        moments_used=tuple(sorted({name for block in blocks for name in block.used} - rejected)),
        moments_rejected=tuple(sorted(rejected)),
    )


def _first_noncausal(index: Array, values: Array, tolerance: float) -> int:
    wrong = np.linalg.eigvalsh((values - values.conj().swapaxes(1, 2)) / 2j)[:, -1] > tolerance
    return int(index[wrong][0]) if wrong.any() else -1
