"""The plugin: choose the source of the projection, and say where it is doubtful."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from triqs_edf import ImpurityProblem, ImpuritySolution, InputError, Model, Option, VertexPlugin
from triqs_edf.toolkit import Sizes

from ...diagonalisation import AndersonModel, Bath, finite_model, fitted_bath, stored_bath
from ...diagonalisation.fitted import hopping, orbitals_mix
from ...diagonalisation.size import MOST_ORBITALS, least_memory, require_size
from ...shared.amputation import amputated_vertex
from ...shared.pair_probes import pair_probes
from ...shared.refusals import refuse_attraction
from .doubts import OF_AN_ATOM, few_probes, one_site, other_sigma
from .fit import ProjectedVertex, assembled
from .from_bath import project_bath
from .from_box import last_bosonic, project_box
from .from_model import ModelVertex, model_memory
from .frozen import active_orbitals, lifted, restricted
from .matching import SmallModel, atom_of, matched

DEFAULT_SITES = {1: 4, 2: 3, 3: 2}  # of a fitted bath, for each orbital, by the number of orbitals; else 1
LARGEST_SHELL = 5
MOST_OWN_SITES = 9  # orbitals and bath together: the probes of a larger bath cost many calls of its solver
QUIET = 1e-5  # the noise of Σ times |g| below which a measured G2 counts as exact
PROBE_SITES = 3  # of the bath whose probes a measured G2 is summed with


class Projected(VertexPlugin):
    """The exact vertex projected on a few form factors, for any solver and several orbitals."""

    takes_spinors = True
    form = ProjectedVertex.form
    thresholds = frozenset({"max_misfit", "max_fit_error"})
    source = Option(
        "auto",
        "a finite bath, or a measured G2, which the solver is then asked for; 'auto' takes a G2 if there is one",
        choices=("auto", "bath", "g2"),
    )
    bath_sites: Option[int | None] = Option(
        None,
        "sites per orbital of a bath fitted for the vertex; by default the solver's own if it is small, "
        "else 4, 3 or 2 for one, two or three orbitals, and 1 for more",
        type=int,
        minimum=1,
    )
    form_factors: Option[int | None] = Option(
        None,
        "3 or 4; by default 4 for one orbital with three or more bath sites, or with a G2 free of noise",
        type=int,
        minimum=3,
        maximum=4,
    )
    max_misfit: Option[float | None] = Option(
        None, "the relative misfit of the form factors above which it warns; by default none", type=float, minimum=0
    )
    max_fit_error = Option(0.2, "the relative error of a fitted bath above which it warns", minimum=0)
    pair_channel = Option(True, "also project the bath's particle-particle channel, which only pairing uses")

    @property
    def needs(self) -> frozenset[str]:  # type: ignore[override]
        return frozenset({"g2"} if self.source == "g2" else ())

    def check(self, model: Model) -> None:
        refuse_attraction(model, self.label())
        size, spinors = model.interaction.on_orbitals.n_orbitals, model.lattice.spinors
        if self.source == "g2" and spinors:
            raise InputError(f"The {self.label()} takes no measured G2 of spinors. Leave out source='g2'.")
        if self.source != "g2":
            instead = "source='g2' with a measured G2, or vertex='s2f'"
            require_size(size, self._sites(size), self.label(), instead, LARGEST_SHELL, spinors)

    def memory(self, sizes: Sizes) -> float:
        fit, size = 100 * sizes.local_two_particle, sizes.orbitals // (1 + sizes.spinors)
        if self.source == "g2" or size > LARGEST_SHELL:
            return fit
        on_box = model_memory(sizes.orbitals) * (self._sites(size) == 1 or sizes.spinors)
        return fit + least_memory(size, self._sites(size), sizes.ranks, sizes.spinors) + on_box

    def most_form_factors(self, n_orbitals: int) -> int:
        return self.form_factors or (4 if n_orbitals == 1 else 3)

    def _sites(self, n_orbitals: int) -> int:
        return self.bath_sites or DEFAULT_SITES.get(n_orbitals, 1)

    def build(self, solution: ImpuritySolution) -> ProjectedVertex:
        measured = self.source == "g2" or (self.source == "auto" and solution.measured.get("g2") is not None)
        vertex = self._from_g2(solution) if measured else self._from_bath(solution)
        if self.max_misfit is None or vertex.misfit <= self.max_misfit:
            return vertex
        doubt = (
            f"The form factors of the {self.label()} fit poorly: they miss the three-leg vertex by "
            f"{vertex.misfit:.0%}. Compare with other bath_sites."
        )
        return replace(vertex, doubts=[*vertex.doubts, doubt])

    def _count(self, problem: ImpurityProblem, bath: Bath) -> int:
        """Two sites give three probes for each pair, too few for a fourth form factor. It also doubles the cost."""
        orbitals, sites = (count // problem.interaction.spin.indices for count in bath.couplings.shape)
        return self.form_factors or (self.most_form_factors(orbitals) if sites >= 3 else 3)

    def _from_g2(self, solution: ImpuritySolution) -> ProjectedVertex:
        table, bare, scale = amputated_vertex(solution), solution.problem.interaction.bare, _scale(solution.problem)
        bath, _ = fitted_bath(solution.problem, self.bath_sites or PROBE_SITES)
        noisy = solution.noise * np.abs(solution.g).max() > QUIET  # the fourth form factor would magnify that
        trials, projections = project_box(
            solution, table, bath, self.form_factors or (3 if noisy else self._count(solution.problem, bath))
        )
        vertex = assembled(trials, bare, projections, scale, "g2")
        reach = 2 * np.pi * last_bosonic(table) / solution.basis.beta
        if reach >= scale / 4:
            return vertex
        doubt = (
            f"The measured G2 serves the {self.label()} only up to ν = {reach:.3g}, so a nonlocal self-energy from it "
            f"is uncertain; a static χ is not. Measure a box that reaches ω and ν = {scale / 4:.3g} or more."
        )
        return replace(vertex, doubts=[doubt])

    def _from_bath(self, solution: ImpuritySolution) -> ProjectedVertex:
        indices = solution.problem.interaction.spin.indices
        if (orbitals := len(solution.sigma_constant) // indices) > MOST_ORBITALS:
            active = active_orbitals(solution)
            if active.shape[1] < orbitals:
                return lifted(self._from_bath(restricted(solution, active)), active)
        problem, own = solution.problem, stored_bath(solution.state)
        if indices == 2 and orbitals == MOST_ORBITALS and self.bath_sites is None and orbitals_mix(problem):
            (bath, error), source = fitted_bath(problem, 1), "fitted_bath"  # the probes of two would take an hour
        elif own is not None and self.bath_sites is None and sum(own.couplings.shape) <= MOST_OWN_SITES * indices:
            bath, error, source = own, solution.info.get("bath_fit_error", 0.0), "own_bath"
        else:
            (bath, error), source = fitted_bath(problem, self._sites(orbitals)), "fitted_bath"
        if own is None:  # a Σ from elsewhere may hold a static part, such as a double counting, that shifts the levels
            shift = solution.sigma_constant - problem.interaction.hartree_fock(solution.density_matrix)
            problem = replace(problem, h_loc=problem.h_loc + (shift + shift.conj().T) / 2)
        if (far := np.abs(bath.energies) > problem.basis.cutoff).any():  # no probes, since the basis cannot hold them
            shift = Bath(bath.energies[far], bath.couplings[:, far]).delta(np.zeros(1))[0]
            problem = replace(problem, h_loc=problem.h_loc + shift)
            bath = Bath(bath.energies[~far], bath.couplings[:, ~far])
        if 0 < bath.energies.size <= orbitals * indices:
            atom = atom_of(solution, problem) if own is None else None
            return self._from_model(solution, atom or matched(solution, problem, bath))
        bare, model = problem.interaction.bare, finite_model(problem, bath)
        foreign = other_sigma(solution, model, error)
        if foreign and own is None and (atom := atom_of(solution, problem)):
            return self._from_model(solution, atom)
        trials, projections = project_bath(
            problem.basis, bare, model, bath, self._count(problem, bath), _scale(problem)
        )
        vertex = self._with_pairs(assembled(trials, bare, projections, _scale(problem), source), model)
        doubts = self._poor_fit(bath, error) if source == "fitted_bath" else []  # the solver names its own
        return replace(vertex, doubts=doubts or few_probes(solution, bath, error) or foreign)

    def _from_model(self, solution: ImpuritySolution, small: SmallModel) -> ProjectedVertex:
        """For a bath with too few sites to probe the vertex. The model's F is projected as a measured one is."""
        problem, scale = solution.problem, _scale(solution.problem)
        table, probes = ModelVertex(small, problem.basis.beta, scale), fitted_bath(problem, PROBE_SITES)[0]
        trials, projections = project_box(solution, table, probes, self.form_factors or 3)
        source = "atom" if small.is_atom else "matched_bath"
        vertex = self._with_pairs(assembled(trials, problem.interaction.bare, projections, scale, source), small.model)
        if vertex.pair:
            vertex.pair["lines"] = np.linalg.solve(small.scale, vertex.pair["lines"])
        left = {name: float(np.linalg.norm(part)) for name, part in small.mismatch(solution).items()}
        return replace(vertex, mismatch=left, doubts=[OF_AN_ATOM] if small.is_atom else one_site(solution, left))

    def _with_pairs(self, vertex: ProjectedVertex, model: AndersonModel) -> ProjectedVertex:
        wanted = self.pair_channel and model.spin.indices == 1
        return replace(vertex, pair=pair_probes(model, vertex.basis)) if wanted else vertex

    def _poor_fit(self, bath: Bath, error: float) -> list[str]:
        if error <= self.max_fit_error:
            return []
        return [
            f"The bath of the {self.label()} is poor: {bath.energies.size} sites miss Δ by {error:.0%}, so the vertex "
            "belongs to another impurity. Raise its bath_sites or the temperature, or give it a measured G2."
        ]


def _scale(problem: ImpurityProblem) -> float:
    """Ω, the energy beyond which every function has reached its tail. No orbital basis enters it."""
    exchange = problem.interaction.on_orbitals.bare["s"]
    return float(np.linalg.norm(exchange, 2) + 4 * hopping(problem) + np.pi / problem.basis.beta)
