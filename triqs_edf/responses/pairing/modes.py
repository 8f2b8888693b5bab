"""The leading solutions of the linearised gap equation."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...base.linalg import Array, dagger, mul, trace
from ...base.options import Configurable, Option
from ...base.parallel import Team, limited_threads
from ...errors import ConvergenceWarning, unknown
from ...model.bands import Bands
from ...model.impurities import turned
from ...results.pairing import PairingMode
from ...results.result import Result
from .davidson import Estimate, Search, level_width, search_all
from .equation import PAULI, GapEquation
from .inversion import likely_positions
from .labels import Labels
from .ladder import PairLadder, leading_ladder_eigenvalue, require_ladder
from .rungs import ProductVertex
from .spaces import space_for

DEEPEST = 32  # how many modes are looked through for one symmetry


class PairingOptions(Configurable):
    """The keywords of `pairing`."""

    channel = Option("both", "the spin of the pairs", choices=("both", "singlet", "triplet"))
    frequency = Option("even", "the parity of the gap in frequency", choices=("even", "odd"))
    count = Option(4, "how many modes; the degenerate partners of the last come on top", minimum=1, maximum=DEEPEST)
    symmetry = Option[str | None](None, "keep only the modes of this representation, such as 'B1g'", type=str)
    tolerance = Option(1e-6, "the relative error of the eigenvalues", minimum=1e-10, maximum=1e-3)

    def label(self) -> str:
        return "pairing"


def pairing(result: Result, **options: Any) -> list[PairingMode]:
    """The `PairingMode`s of the linearised gap equation of `result` with the largest eigenvalues, the leading first.

    The `options` are these, as in `pairing(result, channel="singlet", count=1)[0].eigenvalue`.
    `channel` is "both", "singlet" or "triplet", and `frequency` is "even" or "odd". `count` modes come back, four
    by default, and more where the last one has degenerate partners. `symmetry`, such as "B1g", keeps only the
    modes of that representation. `tolerance` is the relative error of the eigenvalues.
    Only attractive modes count, so the list is empty at U = 0.
    After a Monte Carlo solver, each mode has the `spread` of its eigenvalue over the result's `samples`.
    """
    return modes_of(result, PairingOptions(**options), Team.alone())


def modes_of(result: Result, chosen: PairingOptions, team: Team) -> list[PairingMode]:
    """`pairing`, with all ranks of `team` at work. Each of them gets the modes."""
    modes = _modes(require_ladder(result, "Pairing"), chosen, team)
    wider = PairingOptions(**chosen.options | {"count": min(len(modes) + 2, DEEPEST), "tolerance": 1e-4})
    stable = [sample for sample in result.samples if modes and leading_ladder_eigenvalue(sample) < 1]
    each = [_modes(replace(result, lattice=sample), wider, team) for sample in stable]
    return [replace(mode, spread=_spread(mode, modes, each)) for mode in modes]


def _spread(mode: PairingMode, modes: list[PairingMode], each: list[list[PairingMode]]) -> float | None:
    """Noise may reorder the modes, so one is followed by its rank among those of its channel and symmetry."""

    def alike(found: list[PairingMode]) -> list[PairingMode]:
        return [other for other in found if (other.channel, other.symmetry) == (mode.channel, mode.symmetry)]

    rank = alike(modes).index(mode)
    values = [twin.eigenvalue for found in each for twin in alike(found)[rank : rank + 1]]
    return float(np.std(values, ddof=1)) if len(values) > 1 else None


def _modes(result: Result, chosen: PairingOptions, team: Team) -> list[PairingMode]:
    with limited_threads(result.input["settings"].get("threads", 1)):
        ladder = PairLadder.of(result.lattice.correlated, team)
        search = partial(_searched, result, ladder, chosen)
        return ladder.vertex.serving(search) if isinstance(ladder.vertex, ProductVertex) else team.on_root(search)


def _searched(result: Result, ladder: PairLadder, chosen: PairingOptions) -> list[PairingMode]:
    lattice, hoppings = result.lattice.correlated, result.model.lattice
    green = lattice.green([0]).reshape(*ladder.group.shape, *lattice.impurity.sigma_constant.shape)
    bands = None if isinstance(hoppings, Bands) else hoppings
    interaction, positions = lattice.impurity.problem.interaction, likely_positions(result.model)
    labels = Labels(green, interaction, ladder.group, hoppings.units, bands, positions)
    harmonics = labels.point_group.harmonics
    known = {name.lower(): x.symmetry for x in harmonics for name in (x.with_inversion, x.symmetry)}
    if chosen.symmetry is not None:
        if chosen.symmetry.lower() not in known:
            raise unknown("symmetry of this lattice and mesh:", chosen.symmetry, known.values())
        chosen = PairingOptions(**chosen.options | {"symmetry": known[chosen.symmetry.lower()]})
    suits = None if chosen.symmetry is None else partial(labels.may_hold, chosen.symmetry)
    return leading_modes(ladder, chosen, partial(_labelled, result, labels, chosen), suits)


@dataclass(frozen=True, eq=False)
class Solution:
    """An eigenvector of one sector, carried by `operation` into that sector or one of its twins."""

    channel: str
    equation: GapEquation
    search: Search
    estimate: Estimate
    operation: int = 0
    original: Solution | None = None

    @cached_property
    def dual_eigenvalue(self) -> float:
        return self.original.dual_eigenvalue if self.original else self.search.dual_eigenvalue(self.estimate)

    @cached_property
    def _gap_in_sector(self) -> Array:
        return self.original._gap_in_sector if self.original else self.equation.gap(self.estimate.vector)

    def gap(self, frequencies: slice = slice(None)) -> Array:
        """Δ as [ω > 0, k, a, b]."""
        return self.equation.space.group.k.applied(self.operation, self._gap_in_sector[frequencies])


def leading_modes(
    ladder: PairLadder,
    chosen: PairingOptions,
    finished: Callable[[list[Solution]], list[PairingMode]],
    suits: Callable[[Array], bool] | None = None,
) -> list[PairingMode]:
    """Search the sectors whose random gap `suits`. `finished` makes the modes of a level, and may leave some out."""
    searches = []
    for sector in ladder.group.sectors():
        for channel in PAULI if chosen.channel == "both" else [chosen.channel]:
            space = space_for(sector, PAULI[channel], ladder.vertex.real)
            equation = GapEquation(ladder.lines, ladder.vertex, space, 1 if chosen.frequency == "even" else -1)
            if equation.has_parity() and (suits is None or suits(equation.sample())):
                search = Search(equation.apply, equation.draw, chosen.tolerance, len(sector.twins))
                searches.append((channel, equation, search))

    if not searches:
        return []
    depth, modes, done = chosen.count, list[PairingMode](), 0
    while True:
        floor = search_all([search for *_, search in searches], depth, chosen.tolerance)
        solutions = [Solution(*entry, x) for entry in searches for x in entry[2].found]
        levels = _levels([x for x in solutions if x.estimate.wanted and x.estimate.value >= floor], chosen)
        for level in levels[done:]:
            modes += finished(level) if len(modes) < chosen.count else ()
        found = sum(map(len, levels))
        if len(modes) >= chosen.count or found < depth or depth >= DEEPEST:
            break
        depth, done = found + chosen.count - len(modes), len(levels)
    if any(search.stalled for *_, search in searches):
        message = (
            "A mode of the gap equation did not converge, so its eigenvalue is a rough estimate. This happens "
            "far below the critical temperature, and where Σ(k) is not causal. Raise the temperature or the tolerance."
        )
        warnings.warn(ConvergenceWarning(message), stacklevel=9)
    return modes


def _levels(solutions: list[Solution], chosen: PairingOptions) -> list[list[Solution]]:
    """The solutions and their twins, in degenerate sets of one channel; the leading set first."""
    levels: list[list[Solution]] = []
    for solution in sorted(solutions, key=lambda x: -x.estimate.value):
        reach = solution.estimate.value * (1 + level_width(chosen.tolerance))
        level = next((x for x in levels if x[0].channel == solution.channel and x[0].estimate.value < reach), None)
        if level is None:
            levels.append(level := [])
        parts = solution.channel, solution.equation, solution.search, solution.estimate
        level += [solution, *(Solution(*parts, g, solution) for g in solution.equation.space.sector.twins[1:])]
    return levels


def _labelled(result: Result, labels: Labels, chosen: PairingOptions, level: list[Solution]) -> list[PairingMode]:
    """The modes of one level that have the chosen symmetry, as partners that each turn like one harmonic."""
    first, basis = np.array([x.gap(slice(1))[0] for x in level]), result.lattice.basis
    sizes, n = np.linalg.norm(first.reshape(len(level), -1), axis=1), level[0].equation.vertex.n
    modes: list[PairingMode] = []
    parity = PAULI[level[0].channel] * (1 if chosen.frequency == "even" else -1)
    for coefficients, symmetry, name in labels.partners(first, parity):
        if chosen.symmetry is None or symmetry.lower() == chosen.symmetry.lower():
            shares = np.abs(coefficients * sizes) ** 2
            physical = float(np.average([x.estimate.value for x in level], weights=shares))
            dual = float(np.average([x.dual_eigenvalue for x in level], weights=shares))
            if modes and abs(physical / modes[-1].eigenvalue - 1) < 10 * chosen.tolerance:
                physical = modes[-1].eigenvalue  # partners that were found apart differ by their errors
            gap = np.zeros((len(n), *first.shape[1:]), complex)
            for coefficient, solution in zip(coefficients, level, strict=True):
                gap += coefficient * solution.gap()
            gap *= _normalising(gap[0], labels.reversal)
            gap = _in_cell(result, gap.reshape(len(n), *result.n_k, *gap.shape[-2:]))
            kind = level[0].channel, chosen.frequency, symmetry, name, len(level)
            modes.append(PairingMode(physical, dual, *kind, basis, n, gap, result.model.lattice.units))
    return sorted(modes, key=lambda mode: -mode.eigenvalue)


def _normalising(gap: Array, reversal: Array) -> complex:
    """The factor that gives Δ(iω₀) the largest size 1, and makes Δ Θ† as Hermitian as it can be."""
    reversed_gap = gap @ dagger(reversal)
    phase = np.exp(-0.5j * np.angle(trace(mul(reversed_gap, reversed_gap)).sum()))
    reals = (phase * reversed_gap).ravel().view(float)
    sign = np.sign(reals[np.argmax(np.abs(reals) > 0.999 * np.abs(reals).max())])
    return complex(sign * phase / np.abs(gap).max())


def _in_cell(result: Result, gap: Array) -> Array:
    """From the impurities' orbitals, each in its own frame, to those of the cell."""
    return turned(gap, dagger(result.model.projection), "++")
