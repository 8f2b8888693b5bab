"""The plugin base and its three roles. doc/developing.md shows how to write one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence, Set
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from ..base.basis import as_indices
from ..base.linalg import Array
from ..base.options import Configurable
from ..errors import InputError
from ..grids.grid import Grid
from ..model.model import Model
from .impurity import ImpurityProblem, ImpuritySolution
from .ladders.base import Ladder
from .ladders.form_factors import FormFactorLadder
from .lattice_result import LatticeResult
from .nonlocal_problem import LatticeProblem, LatticeSolution
from .sizes import Sizes
from .vertices import Vertex
from .vertices.form_factors import FormFactorVertex, form_factors


class Plugin(Configurable, ABC):
    """A method with a name and declared options. The first line of its docstring describes it to users."""

    role: ClassVar[str]
    name: str = ""  # set by the registry
    former_options: ClassVar[Mapping[str, Any]] = {}  # what an archive means that is older than an option
    thresholds: ClassVar[Set[str]] = frozenset()  # options that only say when to warn, and so make no other job
    takes_spinors: ClassVar[bool] = False  # whether it treats a model with spin-orbit coupling or a field
    left_open: Mapping[str, Any] = {}  # on a run's own copy: the options that `decide` has set, as the user gave them

    def label(self) -> str:
        return f"{self.role} {self.name or type(self).__name__!r}"

    def decide(self, models: Sequence[Model]) -> dict[str, Any]:
        """Values for the options that were left to the plugin, such as an "auto".

        It is called once before any work, with all that `check` will get over a whole scan. The summary and
        the archive show the values, and a finished run or a scan that is taken up again keeps its own.
        """
        return {}

    def check(self, model: Model) -> None:
        """Raise InputError if this plugin cannot treat `model`. It is called before any work."""

    def memory(self, sizes: Sizes) -> float:
        """The bytes that this plugin needs on each rank, beyond the framework's own."""
        return 0.0

    def __repr__(self) -> str:
        return f"<{self.label()}: {self.options}>"


class SolverPlugin(Plugin):
    """Solves an impurity problem. Every rank calls it, and the root's Σ counts."""

    role = "solver"
    provides: Set[str] = frozenset()  # what `measure` can add: "vertex", "chi", "chi_pp", "g2", "density_matrix"
    stochastic: bool = False  # whether Σ differs from call to call, by the solution's `noise`

    @abstractmethod
    def solve(self, problem: ImpurityProblem) -> ImpuritySolution:
        """The self-energy for this problem."""

    def prepare(self, problem: ImpurityProblem, wanted: Set[str]) -> None:
        """Called before the first iteration, to refuse what only a trial shows, such as a `measure` that would fail."""

    def step(self, problem: ImpurityProblem) -> ImpuritySolution:
        """What the DMFT loop calls. An iterative solver may only improve the guess, and let both converge at once."""
        return self.solve(problem)

    def measure(self, solution: ImpuritySolution, wanted: Set[str]) -> ImpuritySolution:
        """The final solution, with those of `provides` that are `wanted`. Costly measurements belong here."""
        return solution


class VertexPlugin(Plugin):
    """Builds a local vertex from an impurity solution. Every rank calls it."""

    role = "vertex"
    needs: Set[str] = frozenset()  # out of the solver's `provides`
    form: str | None = None  # the `Vertex.form` that it gives, if that is known in advance

    def most_form_factors(self, n_orbitals: int) -> int:
        """How many its vertex may have, for the estimate of the extension's memory."""
        return 1

    @abstractmethod
    def build(self, solution: ImpuritySolution) -> Vertex:
        """The vertex for this solution."""


class ExtensionPlugin(Plugin):
    """Adds nonlocal correlations to an impurity solution."""

    role = "extension"
    accepts: Set[str] | None = None  # the vertex forms that it can use; None for any

    @abstractmethod
    def solve(self, problem: LatticeProblem) -> LatticeSolution:
        """The nonlocal self-energy. Every rank calls it, with its own k-points."""

    def ladder(self, lattice: LatticeResult) -> Ladder:
        """The ladder that `solve` summed, rebuilt from the result `lattice`, which may have been loaded.

        Return a `FormFactorLadder` or a `BoxLadder`, and the result has χ(q) and pairing.
        An extension that overrides `rung` has declared the first.
        """
        if not self.declares_ladder():
            raise InputError(f"The {self.label()} declares no ladder, so it gives no susceptibility and no pairing.")
        return FormFactorLadder(lattice, self.rung(lattice))

    def rung(self, lattice: LatticeResult) -> FormFactorVertex:
        """The vertex as it stands in a ladder with form factors."""
        return form_factors(lattice.vertex)

    def susceptibility(self, lattice: LatticeResult, channel: str, m: ArrayLike) -> Array:
        """χ in a `channel` as [m, q1, q2, (q3,) a, b, c, d], by default the ladder's. One rank may call it alone."""
        chi = self.ladder(lattice).susceptibilities(lattice.grid, [channel], as_indices(m))[channel]
        return lattice.on_whole_mesh(chi)

    def static_susceptibilities(self, lattice: LatticeResult, grid: Grid) -> dict[str, Array]:
        """χ at ν = 0 by channel, as [1, this rank's q in `grid`, pair, pair]. All its ranks call this.

        It lets the ranks share that work. Where it is empty, the one rank that saves a result calls `susceptibility`.
        """
        if type(self).susceptibility is not ExtensionPlugin.susceptibility or not self.declares_ladder():
            return {}
        return self.ladder(lattice).susceptibilities(grid, grid.spin.channels, as_indices([0]))

    def declares_ladder(self) -> bool:
        """Whether this extension has overridden `ladder` or `rung`."""
        return (type(self).ladder, type(self).rung) != (ExtensionPlugin.ladder, ExtensionPlugin.rung)
