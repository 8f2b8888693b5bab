"""A replacement for `triqs_cthyb.Solver` that runs any of our solvers."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import eval_legendre

from ..base.linalg import Array, inv
from ..base.options import integer, positive
from ..base.parallel import Team, limited_threads
from ..contract.impurity import ImpuritySolution
from ..contract.registry import resolve
from ..contract.roles import SolverPlugin
from ..errors import ConvergenceWarning, InputError, unknown
from ..formats.labels import by_spin
from ..formats.operators import split_operator
from ..formats.triqs_modules import gf_module
from ..measured import Samples, samples_of
from ..model import interactions, lattices
from ..model.model import Model
from .weiss import problem_from_weiss_field

# The keywords of cthyb's solve() that only steer the Monte Carlo, and so mean nothing to another solver.
_MONTE_CARLO_FAMILIES = ("measure_", "move_", "fit_", "det_", "perform_", "random_", "use_", "loc_n_")
_MONTE_CARLO = (
    *("n_cycles", "length_cycle", "n_warmup_cycles", "max_time", "verbosity", "partition_method", "quantum_numbers"),
    *("proposal_prob", "performance_analysis", "imag_threshold", "off_diag_threshold", "nfft_buf_sizes"),
)


class Solver:
    """Takes the place of `triqs_cthyb.Solver` in a DMFT script. `solver` is a name or a `plugin(...)`.

    Set `G0_iw` (or `Delta_tau`, with `delta_interface`), call `solve(h_int=...)`, and read `G_iw`, `Sigma_iw`,
    `G_tau`, `G_l`, `Sigma_moments` and `Sigma_Hartree`. `solution` is the last `ImpuritySolution`.
    """

    def __init__(
        self,
        beta: float,
        gf_struct: Sequence[tuple[str, Any]] | Mapping[str, Any],
        n_iw: int = 1025,
        n_tau: int = 10001,
        n_l: int = 30,
        delta_interface: bool = False,
        *,
        solver: str | SolverPlugin = "ipt_parquet",
        comm: Any = None,
    ) -> None:
        gf = gf_module("triqs_edf.Solver")
        self.beta, self.delta_interface = positive("beta", beta), delta_interface
        self.n_iw, self.n_tau, self.n_l = integer("n_iw", n_iw), integer("n_tau", n_tau), integer("n_l", n_l)
        pairs = gf_struct.items() if isinstance(gf_struct, Mapping) else gf_struct
        self.gf_struct = [(name, len(size) if np.ndim(size) else int(size)) for name, size in pairs]
        self._parts = _orbital_ranges(self.gf_struct)
        self.plugin, self._team = resolve(solver, SolverPlugin), Team(comm)

        def zeros(mesh: Any) -> Any:
            return gf.BlockGf(mesh=mesh, gf_struct=self.gf_struct)

        frequencies = gf.MeshImFreq(beta=self.beta, statistic="Fermion", n_iw=self.n_iw)
        times = gf.MeshImTime(beta=self.beta, statistic="Fermion", n_tau=self.n_tau)
        self.G0_iw, self.G_iw, self.Sigma_iw = (zeros(frequencies) for _ in range(3))
        self.Delta_tau, self.G_tau = zeros(times), zeros(times)
        self.G_l = zeros(gf.MeshLegendre(self.beta, "Fermion", self.n_l))
        self.Sigma_moments: dict[str, Array] | None = None
        self.Sigma_Hartree: dict[str, Array] | None = None
        self.average_sign = 1.0
        self.solution: ImpuritySolution | None = None

    def solve(self, h_int: Any, h_loc0: Any = None, **keywords: Any) -> None:
        """Solve the impurity problem. One-body terms of `h_int` count as part of Σ, as in cthyb.

        `keywords` may be options of the plugin. Those of cthyb that the plugin lacks, such as `n_cycles`, are ignored.
        """
        self._take_options(keywords)
        shift, tensor = split_operator(h_int, self.gf_struct)
        interaction = interactions.from_tensor(tensor)
        with self._team.failing_together(), limited_threads(1):
            weiss = self._weiss_field(h_loc0)
            problem, doubts = self._team.broadcast(problem_from_weiss_field(weiss, interaction, shift, self.solution))
            self.plugin.check(Model(lattices.from_hoppings({(0, 0): problem.h_loc}), interaction, mu=0.0))
            solution = self.plugin.measure(self.plugin.solve(replace(problem, team=self._team)), frozenset())
            self.solution = solution = self._team.broadcast(replace(solution, problem=problem))
            self._publish(solution, shift)
        if not solution.converged:
            doubts.append(ConvergenceWarning(f"The {self.plugin.label()} did not converge. Do not trust its Σ."))
        for warning in (*doubts, *solution.warnings) if self._team.is_root else ():
            warnings.warn(warning, stacklevel=2)

    def _take_options(self, keywords: dict[str, Any]) -> None:
        declared = self.plugin.declared()
        for name, value in keywords.items():
            if (option := "seed" if name == "random_seed" else name) in declared:
                setattr(self.plugin, option, value)
            elif name not in _MONTE_CARLO and not name.startswith(_MONTE_CARLO_FAMILIES):
                raise unknown(f"keyword of solve() with the {self.plugin.label()}:", name, [*declared, *_MONTE_CARLO])

    def _weiss_field(self, h_loc0: Any) -> Samples:
        """G0 for each spin, from either of cthyb's two interfaces."""
        if self.delta_interface != (h_loc0 is not None):
            raise InputError("solve() takes h_loc0 if, and only if, the Solver has delta_interface=True.")
        if not self.delta_interface:
            if not all(block.data.any() for _, block in self.G0_iw):
                raise InputError("G0_iw is zero: set it before solve().")
            return samples_of(self.G0_iw, "G0_iw", beta=self.beta)
        level, two_body = split_operator(h_loc0, self.gf_struct)
        if two_body.any():
            raise InputError("h_loc0 must be a one-body operator.")
        transform = gf_module("triqs_edf.Solver").make_gf_from_fourier
        delta = samples_of(transform(self.Delta_tau, self.n_iw), "Delta_tau", beta=self.beta)
        iw = 1j * np.pi / self.beta * (2 * delta.index + 1)
        return replace(delta, spins=inv(iw[:, None, None] * np.eye(len(level)) - level - delta.spins))

    def _publish(self, solution: ImpuritySolution, shift: Array) -> None:
        fermion, n = solution.basis.fermion, np.arange(-self.n_iw, self.n_iw)
        times = np.linspace(0, self.beta, self.n_tau)
        self._fill(self.Sigma_iw, solution.sigma(n) + shift)
        self._fill(self.G_iw, solution.green(n))
        self._fill(self.G_tau, fermion.at_time(solution.g, times))
        self._fill(self.G_l, _legendre(solution, self.n_l))
        if not self.delta_interface:
            self._fill(self.Delta_tau, fermion.at_time(solution.problem.hybridisation, times))
        tail = np.array([solution.sigma_constant + shift, fermion.first_moment(solution.sigma_dynamic)])
        self.Sigma_moments = {name: tail[:, part, part] for name, part in self._parts.items()}
        self.Sigma_Hartree = {name: moments[0] for name, moments in self.Sigma_moments.items()}
        self.average_sign = solution.info.get("average_sign", 1.0)
        inside = np.zeros(shift.shape, bool)
        for part in self._parts.values():
            inside[part, part] = True
        lost = np.abs(solution.sigma([0])[0] + shift)[~inside].max(initial=0.0)
        if lost > 1e-5 * np.abs(solution.sigma([0])).max() + 5 * solution.noise:
            raise InputError(f"Σ has elements of {lost:.2g} between the blocks of gf_struct: join those blocks.")

    def _fill(self, function: Any, values: Array) -> None:
        for name, part in self._parts.items():
            function[name].data[...] = values[:, part, part]


def _orbital_ranges(gf_struct: list[tuple[str, int]]) -> dict[str, slice]:
    """Where each block lies in the matrices of one spin."""
    sizes = dict(gf_struct)
    spins = by_spin(list(sizes))
    if len(spins) != 2 or [sizes[name] for name in spins[0]] != [sizes[name] for name in spins[1]]:
        raise InputError(
            f"gf_struct must have the same blocks for up and for down; got {gf_struct}. "
            "A block with both spins, as for spin-orbit coupling, is not supported."
        )
    ends = np.cumsum([sizes[name] for name in spins[0]])
    return {name: slice(end - sizes[name], end) for names in spins for name, end in zip(names, ends, strict=True)}


def _legendre(solution: ImpuritySolution, size: int) -> Array:
    """G_l = √(2l + 1) ∫ dτ P_l(2τ/β − 1) G(τ), by Gauss's rule."""
    basis, order = solution.basis, np.arange(size)[:, None]
    x, weights = np.polynomial.legendre.leggauss(size + int(4 * np.sqrt(basis.beta * basis.cutoff)) + 16)
    kernel = np.sqrt(2 * order + 1) * eval_legendre(order, x) * weights * basis.beta / 2
    return np.tensordot(kernel, basis.fermion.at_time(solution.g, basis.beta * (x + 1) / 2), 1)
