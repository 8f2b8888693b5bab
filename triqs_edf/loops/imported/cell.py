"""The solution of all impurities of a cell, from a given self-energy for each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...base.fingerprint import data_hash
from ...base.linalg import Array, dagger
from ...contract.impurity import ImpurityProblem, ImpuritySolution
from ...contract.impurity_blocks import joined_solution, problem_of
from ...errors import DataWarning
from ...grids.grid import Grid
from ...measured.poles import Poles
from ...model.equivalence import unrelated
from ...model.impurities import direct_sum
from ...model.model import Model
from ..embedding import cell_density, embed
from .conventions import convention_doubts
from .impurity import ImportedImpurity


@dataclass(frozen=True, eq=False)
class ImportedCell:
    """`parts` has the data of each impurity. Data that stand there more than once are fitted once."""

    model: Model
    parts: list[ImportedImpurity]

    @property
    def beta(self) -> float:
        return self.parts[0].sigma.beta

    @property
    def provides(self) -> frozenset[str]:
        """The two-particle functions that every impurity has."""
        return frozenset(name for name in ("chi", "g2") if all(getattr(data, name) for data in self.parts))

    @cached_property
    def sample(self) -> Array:
        """Matrices that have the symmetry of the data. Archives of format 1 know the data by these alone."""
        samples = [_sample(data) for data in self.parts]
        rows = max(map(len, samples))
        return direct_sum([np.pad(sample, ((0, rows - len(sample)), (0, 0), (0, 0))) for sample in samples])

    @cached_property
    def hash(self) -> dict[str, Any]:
        """What tells these data from any others."""
        hashes = [_hashed(data) for data in self.parts]
        return hashes[0] if len(hashes) == 1 else {f"impurity {number}": own for number, own in enumerate(hashes)}

    @property
    def mean_level(self) -> float:
        """A first guess at μ."""
        sigma, rows = direct_sum([data.sigma.values[0] for data in self.parts]), self.model.projection
        levels = rows @ self.model.lattice.onsite @ dagger(rows) + sigma
        counted = self.double_counting(sigma)
        return float(np.trace(levels if counted is None else levels - counted).real) / len(levels)

    def solution(self, grid: Grid, mu: float, *, find_mu: bool = False) -> ImpuritySolution:
        """Fit each Σ and embed them. With `find_mu`, μ moves from this guess to give the model's density."""
        distinct = list(dict.fromkeys(self.parts))
        sigmas = {data: data.rough_sigma(grid) for data in distinct[1:]}

        def embedded(sigmas: dict[ImportedImpurity, Poles]) -> ImpurityProblem:
            constant = grid.symmetrised(direct_sum([sigmas[data].constant for data in self.parts]))
            dynamic = grid.symmetrised(direct_sum([sigmas[data].dynamic(grid.basis.n) for data in self.parts]))
            return embed(grid, self.model, mu, constant, dynamic, self.double_counting(constant), hold=find_mu)

        def own_problem(data: ImportedImpurity, sigma: Poles) -> ImpurityProblem:
            return problem_of(self.model, embedded(sigmas | {data: sigma}), self.parts.index(data))

        fits = {}
        for data in distinct:  # the tail of each Σ depends on its occupations, and so a little on the other Σ
            fits[data] = data.fitted_sigma(grid, partial(own_problem, data))
            sigmas[data] = fits[data].poles
        problem = embedded(sigmas)
        own = [data.solution(grid, problem_of(self.model, problem, i), fits[data]) for i, data in enumerate(self.parts)]
        joined = (
            own[0]
            if len(own) == 1
            else joined_solution(problem, unrelated(self.model.impurities), dict(enumerate(own)))
        )
        if any(data.green is not None for data in distinct):
            problem = replace(
                problem, hybridisation=grid.symmetrised(direct_sum([part.problem.hybridisation for part in own]))
            )
        doubts = convention_doubts(self.model, grid, own, [(data.sigma, fits[data]) for data in self.parts])
        return self._judged(grid, replace(joined, problem=problem, warnings=(*joined.warnings, *doubts)))

    def double_counting(self, constant: Array) -> Array | None:
        """A rule takes the occupations for which Σ(∞) is Hartree-Fock.

        Those of the lattice would not do: at fixed Σ they rise with the double counting, and it with them.
        """
        if not isinstance(self.model.double_counting, str):
            return self.model.double_counting_at(constant)
        densities = []
        for impurity, block in zip(self.model.impurities, self.model.blocks, strict=True):
            own = constant[block, block]
            charge = impurity.interaction.bare[self.model.spin.holding("c")]
            densities.append(np.linalg.lstsq(charge, own.ravel(), rcond=1e-10)[0].reshape(own.shape))
        return self.model.double_counting_at(direct_sum(densities))

    def _judged(self, grid: Grid, solution: ImpuritySolution) -> ImpuritySolution:
        """With a warning if the density is not the model's."""
        if (target := self.model.density) is None:
            return solution
        density = cell_density(grid, self.model, solution)
        if abs(density - target) <= 0.03 * self.model.n_correlated / self.model.spin.indices:
            return solution
        doubt = DataWarning(
            f"sigma and mu give the density {density:.3f}, and the model has {target:g}. "
            "Check mu and the double counting, and whether sigma includes its Hartree term."
        )
        return replace(solution, warnings=(*solution.warnings, doubt))


def _hashed(data: ImportedImpurity) -> dict[str, Any]:
    """Archives depend on these keys."""
    green, moments = data.green, data.moments
    parts = {
        "sigma": {"index": data.sigma.index, "values": data.sigma.spins},
        "green": None if green is None else {"index": green.index, "values": green.spins},
        "moments": None if moments is None else [moments.constant, moments.first],
        "g2": data.g2,
    }
    return data_hash(parts | data.chi)


def _sample(data: ImportedImpurity) -> Array:
    one = np.eye(data.interaction.n_orbitals)
    functions = [data.sigma] + ([] if data.green is None else [data.green])
    rows = [row for f in functions for row in (*f.values[:8], f.values.mean(axis=0))]
    if data.moments is not None:
        rows += [moment for moment in (data.moments.constant, data.moments.first) if moment is not None]
    others = [values for _, values in data.chi.values()] + list((data.g2 or {}).values())
    return np.array(rows + [np.abs(values).mean() * one for values in others])
