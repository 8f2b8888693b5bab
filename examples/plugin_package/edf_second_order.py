"""A solver for triqs_edf in a package of its own."""

from triqs_edf import ImpurityProblem, ImpuritySolution, InputError, Model, Option, SolverPlugin


class SecondOrder(SolverPlugin):
    """Second-order perturbation theory in U, for one orbital."""

    bold = Option(False, "build the diagram from the full G, in place of the Hartree propagator")

    def check(self, model: Model) -> None:
        if model.n_orbitals != 1:
            raise InputError(f"The {self.label()} treats one orbital; the model has {model.n_orbitals}.")

    def solve(self, problem: ImpurityProblem) -> ImpuritySolution:
        """Σ = U n + Σ2 with Σ2(τ) = U² G(τ)² G(β − τ). n, and a bold G, come from the DMFT loop's last Σ."""
        fermion, U = problem.basis.fermion, problem.interaction.tensor[0, 0, 0, 0]
        hartree = U * fermion.total(problem.guessed_green)
        line = fermion.to_time(problem.guessed_green if self.bold else problem.green_with(hartree))
        return ImpuritySolution(problem, hartree, fermion.from_time(U**2 * line**2 * line[::-1]))
