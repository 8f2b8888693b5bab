"""A replacement for `triqs_cthyb.Solver` that runs any of our solvers."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import eval_legendre

from ..base.linalg import Array, inv
from ..base.options import integer, positive
from ..base.parallel import Team, limited_threads
from ..contract.impurity import ImpuritySolution
from ..contract.registry import create, resolve
from ..contract.roles import SolverPlugin
from ..errors import ConvergenceWarning, DataWarning, InputError, unknown
from ..formats.labels import by_spin
from ..formats.operators import labels_of, split_operator
from ..formats.triqs_modules import gf_module, require
from ..measured import Samples, samples_of
from ..model import interactions, lattices
from ..model.model import Model
from . import measurements
from .weiss import problem_from_weiss_field

# The keywords of cthyb's solve() that only steer the Monte Carlo, and so mean nothing to another solver.
_MONTE_CARLO_FAMILIES = ("measure_", "move_", "fit_", "det_", "perform_", "random_", "use_", "loc_n_")
_MONTE_CARLO = (
    *("n_cycles", "length_cycle", "n_warmup_cycles", "max_time", "verbosity", "partition_method", "quantum_numbers"),
    *("proposal_prob", "performance_analysis", "imag_threshold", "off_diag_threshold", "nfft_buf_sizes"),
)


class Solver:
    """Takes the place of `triqs_cthyb.Solver` in a DMFT script.

    `beta`, `gf_struct`, `n_iw`, `n_tau`, `n_l` and `delta_interface` are cthyb's. `solver` is a name or a
    `plugin(...)`, and `comm` an mpi4py communicator, by default the world. `tolerance` is the relative error to which a
    solver without noise works.

    Set `G0_iw` (or `Delta_tau`, with `delta_interface`), call `solve(h_int=...)`, and read `G_iw`, `Sigma_iw`,
    `G_tau`, `G_l`, `Sigma_moments`, `Sigma_Hartree`, `G_moments`, `orbital_occupations` and `h_loc`.
    `solution` is the last `ImpuritySolution`.
    """

    _hdf5_format_ = "triqs_edf_Solver"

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
        tolerance: float = 1e-8,
    ) -> None:
        gf = gf_module("triqs_edf.Solver")
        self.beta, self.delta_interface = positive("beta", beta), delta_interface
        self.n_iw, self.n_tau, self.n_l = integer("n_iw", n_iw), integer("n_tau", n_tau), integer("n_l", n_l)
        pairs = list(gf_struct.items() if isinstance(gf_struct, Mapping) else gf_struct)
        self.gf_struct = [(name, len(size) if np.ndim(size) else int(size)) for name, size in pairs]
        self._parts = _orbital_ranges(self.gf_struct)
        self._labels, self._unserved = labels_of(pairs), list[str]()
        self.tolerance = positive("tolerance", tolerance)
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
        self.G_moments: dict[str, Array] | None = None
        self.orbital_occupations: dict[str, Array] | None = None
        self.average_sign = 1.0
        self.solution: ImpuritySolution | None = None
        _register()

    @classmethod
    @contextmanager
    def in_place_of_cthyb(cls, solver: str | SolverPlugin = "ed", tolerance: float = 1e-6) -> Iterator[None]:
        """A context in which a program that makes a `triqs_cthyb.Solver` gets ours, with `solver` and `tolerance`.

        Example: `with edf.Solver.in_place_of_cthyb("ed"): solid_dmft.main.main()`.
        """
        plugin = resolve(solver, SolverPlugin)
        if getattr(plugin, "package", None) == "triqs_cthyb":
            raise InputError("cthyb cannot take its own place. Choose another solver, such as 'ed'.")
        modules: list[Any] = [require(name, "in_place_of_cthyb") for name in ("triqs_cthyb", "triqs_cthyb.solver")]
        original = modules[0].Solver
        try:
            for module in modules:
                module.Solver = partial(cls, solver=plugin, tolerance=tolerance)
            yield
        finally:
            for module in modules:
                module.Solver = original

    def solve(self, h_int: Any, h_loc0: Any = None, **keywords: Any) -> None:
        """Solve the impurity problem. One-body terms of `h_int` count as part of Σ, as in cthyb.

        `keywords` may be options of the plugin. Those of cthyb that the plugin lacks, such as `n_cycles`, are ignored.
        `h_loc0` holds the levels, with `delta_interface`. The solver "ed" also serves `measure_density_matrix`, and
        `measure_O_tau` for one-body operators. A warning names each measurement that is not made.
        """
        self._take_options(keywords)
        wanted, self._unserved = measurements.requested(keywords, self._labels, self.plugin.provides)
        if self._unserved and self._team.is_root:
            warnings.warn(self._lacks(self._unserved), DataWarning, stacklevel=2)
        shift, tensor = split_operator(h_int, self._labels)
        interaction = interactions.from_tensor(tensor)
        with self._team.failing_together(), limited_threads(1):
            weiss = self._weiss_field(h_loc0)
            problem, doubts = self._team.broadcast(problem_from_weiss_field(weiss, interaction, shift, self.solution))
            self.plugin.check(Model(lattices.from_hoppings({(0, 0): problem.h_loc}), interaction, mu=0.0))
            solution = self.plugin.solve(replace(problem, team=self._team, tolerance=self.tolerance))
            solution = self.plugin.measure(solution, wanted)
            self.solution = solution = self._team.broadcast(replace(solution, problem=problem))
            self._publish(solution, shift)
            self._publish_measurements(solution, h_int, shift, wanted, keywords)
        if not solution.converged:
            doubts.append(ConvergenceWarning(f"The {self.plugin.label()} did not converge. Do not trust its Σ."))
        for warning in (*doubts, *solution.warnings) if self._team.is_root else ():
            warnings.warn(warning, stacklevel=2)

    def _lacks(self, keywords: list[str]) -> str:
        attributes = ", ".join(name for keyword in keywords for name in measurements.ATTRIBUTES[keyword])
        return f"The {self.plugin.label()} does not serve {', '.join(keywords)}, so there is no {attributes}."

    def __getattr__(self, name: str) -> Any:
        """Like cthyb, it has None for what was not asked for."""
        for keyword in (keyword for keyword, names in measurements.ATTRIBUTES.items() if name in names):
            if keyword in self._unserved:
                raise AttributeError(self._lacks([keyword]))
            return None
        raise AttributeError(f"triqs_edf.Solver has no {name!r}.")

    def __reduce_to_dict__(self) -> dict[str, Any]:
        """What an `HDFArchive` stores."""
        stored = {name: value for name, value in vars(self).items() if name[0] != "_" and value is not None}
        options = {name: value for name, value in self.plugin.options.items() if value is not None}
        stored |= {"plugin": self.plugin.name, "options": options, "labels": self._labels}
        return {name: value for name, value in stored.items() if name != "solution"}

    @classmethod
    def __factory_from_dict__(cls, name: str, stored: dict[str, Any]) -> Solver:
        """A stored solver, with all but its `solution`."""
        shape = {key: stored.pop(key) for key in ("beta", "gf_struct", "n_iw", "n_tau", "n_l", "delta_interface")}
        plugin: Any = create("solver", stored.pop("plugin"), stored.pop("options"))
        solver = cls(**shape, solver=plugin)
        solver._labels = [list(map(tuple, spin)) for spin in stored.pop("labels")]
        vars(solver).update(stored)
        return solver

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
        level, two_body = split_operator(h_loc0, self._labels)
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
        self.Sigma_moments, self.Sigma_Hartree = self._by_block(tail), self._by_block(tail[0])
        level = solution.problem.h_loc + solution.sigma_constant
        self.G_moments = self._by_block(np.array([0 * level, np.eye(len(level)), level]))
        self.orbital_occupations = self._by_block(solution.density_matrix.T)
        self.average_sign = solution.info.get("average_sign", 1.0)
        inside = np.zeros(shift.shape, bool)
        for part in self._parts.values():
            inside[part, part] = True
        lost = np.abs(solution.sigma([0])[0] + shift)[~inside].max(initial=0.0)
        if lost > 1e-5 * np.abs(solution.sigma([0])).max() + 5 * solution.noise:
            raise InputError(f"Σ has elements of {lost:.2g} between the blocks of gf_struct: join those blocks.")

    def _publish_measurements(
        self, solution: ImpuritySolution, h_int: Any, shift: Array, wanted: set[str], keywords: dict[str, Any]
    ) -> None:
        for names in measurements.ATTRIBUTES.values():
            for name in names:
                vars(self).pop(name, None)  # those of the call before
        self.h_loc = h_int + measurements.one_body_operator(solution.problem.h_loc - shift, self._labels)
        if "density_matrix" in wanted:
            found = measurements.atomic_density_matrix(solution.measured["density_matrix"], self.h_loc, self._labels)
            self.density_matrix, self.h_loc_diagonalization = found
        if "chi" in wanted:
            self.O_tau = measurements.correlation_in_time(solution, keywords["measure_O_tau"], self._labels, self.n_tau)

    def _by_block(self, matrices: Array) -> dict[str, Array]:
        return {name: np.array(matrices[..., part, part], complex, order="C") for name, part in self._parts.items()}

    def _fill(self, function: Any, values: Array) -> None:
        for name, part in self._parts.items():
            function[name].data[...] = values[:, part, part]


@cache
def _register() -> None:
    """Let an `HDFArchive` read a stored `Solver`, and the classes inside it."""
    gf_module("triqs_edf.Solver")
    for module in ("triqs.operators", "triqs.atom_diag"):
        require(module, "triqs_edf.Solver")
    require("h5.formats", "triqs_edf.Solver").register_class(Solver)


def _orbital_ranges(gf_struct: list[tuple[str, int]]) -> dict[str, slice]:
    """Where each block lies in the matrices of one spin."""
    sizes = dict(gf_struct)
    spins = by_spin(list(sizes))
    if len(spins) != 2 or [sizes[name] for name in spins[0]] != [sizes[name] for name in spins[1]]:
        raise InputError(
            f"gf_struct must have the same blocks for up and for down; got {gf_struct}. "
            "A block with both spins, as for spin-orbit coupling, needs edf.run with a lattice of spinors."
        )
    ends = np.cumsum([sizes[name] for name in spins[0]])
    return {name: slice(end - sizes[name], end) for names in spins for name, end in zip(names, ends, strict=True)}


def _legendre(solution: ImpuritySolution, size: int) -> Array:
    """G_l = √(2l + 1) ∫ dτ P_l(2τ/β − 1) G(τ), by Gauss's rule."""
    basis, order = solution.basis, np.arange(size)[:, None]
    x, weights = np.polynomial.legendre.leggauss(size + int(4 * np.sqrt(basis.beta * basis.cutoff)) + 16)
    kernel = np.sqrt(2 * order + 1) * eval_legendre(order, x) * weights * basis.beta / 2
    return np.tensordot(kernel, basis.fermion.at_time(solution.g, basis.beta * (x + 1) / 2), 1)


if "h5.archive" in sys.modules:  # a script that only reads a Solver makes none
    _register()
