"""The hybridisation-expansion Monte Carlo solver of TRIQS, as a plugin."""

from collections.abc import Set
from dataclasses import replace
from typing import Any

import numpy as np

from triqs_edf import DataWarning, ImpurityProblem, ImpuritySolution, InputError, Model, Option, TriqsSolver
from triqs_edf.toolkit import Array, components, dagger, two_particle_data
from triqs_edf.toolkit.monte_carlo import (
    SPINS,
    Frame,
    Moments,
    TriqsRun,
    expectation,
    fit_susceptibility,
    from_time,
    is_real,
    measured_moments,
    number_operator,
    samples_of,
    sigma_moments,
)

from ..diagonalisation.fitted import spinor_frame

LOW_SIGN = 0.1
WEAK_MIXING = 0.03  # of Δ's largest element: the noise of G2 grows as the inverse of the mixing
WEAKEST_BATH = 0.01  # of the strongest, in V², among orbitals that mix
UP, DOWN = SPINS
TRIAL: dict[str, Any] = {"n_cycles": 200, "length_cycle": 10, "n_warmup_cycles": 0, "max_time": -1}
SMALLEST_G2: dict[str, Any] = {"measure_G2_iw_ph": True, "measure_G2_n_bosonic": 1, "measure_G2_n_fermionic": 1}


def _spin_flip(problem: ImpurityProblem, frame: Frame) -> dict[tuple[str, int], tuple[str, int]]:
    """The partner of each operator with the other spin. Spinors have one if each is an orbital times a spin."""
    labels = [label for spin in frame.spins for label in frame.labels(spin)]
    if len(frame.spins) == 2:
        return {label: labels[i - len(labels) // 2] for i, label in enumerate(labels)}
    parts = frame.rotation.reshape(-1, 2, len(labels))
    orbitals = np.einsum("asi,bsi->iab", parts, parts.conj()).reshape(len(labels), -1)
    same = np.abs(orbitals.conj() @ orbitals.T - 1) + np.eye(len(labels)) < 1e-6
    return {labels[i]: labels[j] for i, j in np.argwhere(same)} if same.any(axis=1).all() else {}


class Cthyb(TriqsSolver):
    """Numerically exact quantum Monte Carlo, by TRIQS/cthyb."""

    package = "triqs_cthyb"
    stochastic = takes_spinors = True
    provides = frozenset({"chi", "g2"})

    n_cycles = Option(100_000, "measurements on each rank, in each iteration", minimum=1)
    length_cycle = Option(50, "moves between two measurements", minimum=1)
    n_warmup_cycles = Option(5000, "cycles before the first measurement", minimum=0)
    max_time = Option(-1, "seconds after which one Monte Carlo run ends; -1 for no limit", minimum=-1)
    seed = Option(34788, "each rank and each iteration derives its own seed from this one", minimum=0)
    move_double = Option[bool | None](None, "four-operator moves; by default for more than one orbital", type=bool)
    n_tau = Option[int | None](None, "bins of G(τ); by default 10 n_iw, and at least 10001", type=int, minimum=65)
    measure_chi = Option(False, "give χ_c(ν) and χ_s(ν) even if the vertex does not need them; one orbital only")
    g2_n_bosonic = Option(8, "bosonic frequencies ν ≥ 0 of a measured two-particle function", minimum=1)
    g2_n_fermionic = Option(16, "and its fermionic frequencies ω > 0", minimum=1)

    def check(self, model: Model) -> None:
        super().check(model)
        if self.measure_chi:
            self._require_one_orbital(model.n_orbitals)
        if "random_seed" in self.parameters:
            raise InputError("Give the option seed, not random_seed: each rank and iteration needs its own.")

    def prepare(self, problem: ImpurityProblem, wanted: Set[str]) -> None:
        """A trial of a few cycles. Only a run shows whether cthyb sees all ranks, and whether it can measure G2."""
        if "g2" in wanted:
            self._require_mixing(problem)
            if self.run(problem, Frame.of(problem, rotate=False), **TRIAL, **SMALLEST_G2).solver.G2_iw_ph is None:
                raise InputError("This build of cthyb cannot measure two-particle functions: it needs -DMeasureG2=ON.")
        elif problem.team.size > 1:
            self.run(problem, **TRIAL)

    def run(self, problem: ImpurityProblem, frame: Frame | None = None, **keywords: Any) -> TriqsRun:
        run = super().run(problem, frame, **keywords)
        orders = problem.team.collect(run.solver.average_order)
        if not np.allclose(orders, orders[0], rtol=1e-9, atol=0):  # the seeds differ, so only a common average agrees
            raise self.serial_error()
        return run

    def frame(self, problem: ImpurityProblem) -> Frame:
        frame = super().frame(problem)
        if len(frame.spins) == 1 and self.rotate:  # whose phases can make a spin-orbit term real
            frame = Frame.split(problem, spinor_frame(problem))
        self._require_bath(problem, frame)
        return frame.sampled_by_lines(problem, self.rotate)

    def constructor_keywords(self, n_iw: int) -> dict[str, Any]:
        return {"n_tau": self.n_tau or max(10001, 10 * n_iw + 1)}

    def solve_keywords(self, problem: ImpurityProblem, frame: Frame) -> dict[str, Any]:
        real = is_real(problem, frame)
        if not real and not self.is_complex_build():
            raise InputError(
                "The impurity problem is complex, and this build of cthyb is real. Build cthyb with "
                '-DHybridisation_is_complex=ON -DLocal_hamiltonian_is_complex=ON, or use the solver "ed".'
            )
        up = frame.labels(frame.spins[0])
        keywords = {name: self.options[name] for name in ("n_cycles", "length_cycle", "n_warmup_cycles", "max_time")}
        if len(frame.blocks) < len(up):  # its own partition would cut the density matrix where only Δ mixes
            numbers = [number_operator(frame, spin) for spin in frame.spins]
            keywords |= {"partition_method": "quantum_numbers", "quantum_numbers": numbers}
        if flipped := _spin_flip(problem, frame):  # a local moment turns slowly
            keywords |= {"move_global": {"flip_spins": flipped}, "move_global_prob": 0.02}
        return keywords | {
            "random_seed": self._seed(problem, 0),
            "move_double": len(up) * len(frame.spins) > 2 if self.move_double is None else self.move_double,
            "measure_density_matrix": True,
            "use_norm_as_weight": True,
            "imag_threshold": 1e-6 if real else 1e-13,
            "verbosity": 2 if self.verbose and problem.team.is_root else 0,
        }

    def moments(self, run: TriqsRun) -> Moments | None:
        if not run.keywords["measure_density_matrix"]:
            return None
        return measured_moments(run.problem.interaction, *sigma_moments(run.solver, run.h_int, run.frame))

    def annotated(self, solution: ImpuritySolution, run: TriqsRun) -> ImpuritySolution:
        facts = {name: float(getattr(run.solver, name).real) for name in ("average_sign", "average_order")}
        found = list(solution.warnings)
        if abs(facts["average_sign"]) < LOW_SIGN:
            found.append(DataWarning(f"cthyb's average sign is only {facts['average_sign']:.2g}."))
        return replace(solution, info=solution.info | facts, warnings=tuple(found))

    def measure(self, solution: ImpuritySolution, wanted: Set[str]) -> ImpuritySolution:
        """One more Monte Carlo run for each of χ_c, χ_s and the two-particle function."""
        problem, measured = solution.problem, dict(solution.measured)
        if "g2" in wanted:
            self.prepare(problem, wanted)  # a resumed run may begin here
        if self.measure_chi or "chi" in wanted:
            measured |= {"chi_c": self._susceptibility(problem, +1), "chi_s": self._susceptibility(problem, -1)}
        if "g2" in wanted:
            measured["g2"] = self._two_particle(problem)
        return replace(solution, measured=measured)

    def _susceptibility(self, problem: ImpurityProblem, sign: int) -> Array:
        """χ(τ) = ½ (⟨O(τ) O⟩ − ⟨O⟩²) for O = n↑ ± n↓."""
        self._require_one_orbital(len(problem.h_loc))
        frame, beta = Frame.of(problem), problem.basis.beta
        operator = number_operator(frame, UP) + sign * number_operator(frame, DOWN)
        if sign > 0:  # the estimator's noise goes with ⟨O²⟩, so take out most of the mean beforehand
            operator -= problem.interaction.spin.electrons(problem.basis.fermion.total(problem.guessed_green))
        run = self.run(
            problem,
            measure_O_tau=(operator, operator),
            measure_density_matrix=True,
            use_norm_as_weight=True,
            random_seed=self._seed(problem, 2 + sign),
        )
        mean = expectation(run.solver, operator).real if sign > 0 else 0.0
        return fit_susceptibility(problem.basis, *from_time(beta, (run.solver.O_tau.data.real - mean**2) / 2))

    def _two_particle(self, problem: ImpurityProblem) -> dict[str, Array]:
        """G2_iw_ph, with the G of the same run, so that their noise cancels in the connected part."""
        solver = self.run(
            problem,
            Frame.of(problem, rotate=False),
            measure_G2_iw_ph=True,
            measure_G2_n_bosonic=self.g2_n_bosonic,
            measure_G2_n_fermionic=self.g2_n_fermionic,
            random_seed=self._seed(problem, 2),
        ).solver
        g2 = {pair: solver.G2_iw_ph[pair].data for pair in solver.G2_iw_ph.indices}
        g = samples_of(solver.G_iw_raw, "G_iw", beta=problem.basis.beta).values
        data = {
            "up_up": (g2[UP, UP] + g2[DOWN, DOWN]) / 2,
            "up_down": (g2[UP, DOWN] + g2[DOWN, UP]) / 2,
            "g": np.concatenate([dagger(g[::-1]), g]),
        }
        return two_particle_data(data, problem.basis.beta, len(problem.h_loc))

    def is_complex_build(self) -> bool:
        """Whether the installed cthyb takes a complex hybridisation function. Only an instance can tell."""
        return bool(self.module().Solver(beta=1.0, gf_struct=[(UP, 1)]).hybridisation_is_complex)

    def _seed(self, problem: ImpurityProblem, purpose: int) -> int:
        entropy = np.random.SeedSequence([self.seed, problem.team.rank, problem.iteration, purpose])
        return int(entropy.generate_state(1)[0] >> 1)

    def _require_one_orbital(self, n_orbitals: int) -> None:
        if n_orbitals > 1:
            raise InputError(f"The {self.label()} measures χ for one orbital only, and not for spinors.")

    def _require_mixing(self, problem: ImpurityProblem) -> None:
        """cthyb measures G2 by removing hybridisation lines, so it misses the elements that no such lines reach."""
        frame = Frame.of(problem, self.rotate)
        strength = np.abs(frame.into(problem.hybridisation)).max(axis=0)
        if len(frame.blocks) > 1 or components(strength > WEAK_MIXING * strength.max()).any():
            raise InputError(
                f"The {self.label()} measures all of G2 only where Δ mixes all orbitals, and here it does not. "
                "Use vertex='projected', which needs no measurement, or set rotate=False if Δ does mix them as given."
            )

    def _require_bath(self, problem: ImpurityProblem, frame: Frame) -> None:
        """Lines that hardly reach a combination of orbitals leave a part of G to events too rare to be sampled."""
        couplings = frame.into(problem.basis.fermion.first_moment(problem.hybridisation))
        for squares in (np.linalg.eigvalsh(couplings[block, block]) for block in frame.blocks):
            if squares[0] < max(1e-6 / problem.basis.beta**2, WEAKEST_BATH * squares[-1]):
                raise InputError(
                    f"The {self.label()} cannot measure G of an orbital, or a combination of orbitals, without a "
                    'bath: as for n_k = 1, a flat band, or a Δ that lacks full rank. The solver "ed" can.'
                )
