"""When the vertex of a finite bath cannot be trusted. `benchmarks/strong_coupling.py doubts` calibrates the limits."""

import numpy as np

from triqs_edf import ImpuritySolution

from ...diagonalisation import AndersonModel, Bath
from ...diagonalisation.fitted import hopping

OTHER_SIGMA = 0.03  # |g δΣ| at iω0, between the given Σ and the finite model's
OTHER_SHARE, WEAK = 0.25, 0.01  # |δΣ| / |Σ| there, which tells more at weak coupling, unless |g δΣ| is below this
BATH_SHARE = 0.1  # of the bath's error: what of it shows in |g δΣ|
TWO_SITES, FAIR_FIT = 8.6, 0.08  # βV |g Σ|^½ at iω0 and the bath's error, beyond both of which two sites fail
LEFT = {"sigma": 0.15, "green": 0.25, "density": 0.05}  # the largest mismatch of a model with one site each
NAMES = {"sigma": "Σ(iω0)", "green": "G(iω0)", "density": "the occupations"}
OF_AN_ATOM = (
    "The self-energy is that of the isolated atom, as from Hubbard-I, so the vertex 'projected' is the atom's too. "
    "That holds only deep in a Mott insulator. Elsewhere, solve the model with preset='accurate'."
)


def _demand(solution: ImpuritySolution) -> float:
    strength = np.linalg.norm(solution.green([0])[0] @ (solution.sigma([0])[0] - solution.sigma_constant), 2)
    return float(solution.basis.beta * hopping(solution.problem) * np.sqrt(strength))


def one_site(solution: ImpuritySolution, left: dict[str, float]) -> list[str]:
    """`left` is the mismatch of a model with one bath site for each orbital."""
    if missed := [f"{NAMES[name]} by {left[name]:.0%}" for name, limit in LEFT.items() if left[name] > limit]:
        return [
            f"The small model of the vertex 'projected' misses {' and '.join(missed)}, so α_s, χ and the nonlocal "
            "self-energy may be off by half. Use more bath_sites if the shell allows them, or raise the temperature."
        ]
    if solution.problem.interaction.on_orbitals.n_orbitals == 1 or _demand(solution) > TWO_SITES:
        return [
            "One bath site for each orbital gives the vertex 'projected' only roughly here: the nonlocal self-energy "
            "may be off by half, and χ by a quarter. Use more bath_sites if the shell allows them."
        ]
    return []


def few_probes(solution: ImpuritySolution, bath: Bath, bath_error: float) -> list[str]:
    """Two sites fail where it is cold and strongly coupled, since Σ then has more structure than they can probe."""
    orbitals, sites = bath.couplings.shape
    if sites <= 2 * orbitals and _demand(solution) > TWO_SITES and bath_error > FAIR_FIT:
        return [
            "Two bath sites for each orbital are too few for the vertex 'projected' at so strong a coupling and so low "
            "a temperature: the nonlocal self-energy may be off by half, and χ by a tenth or more. Raise the "
            "temperature, or use bath_sites=3, which takes hours for three orbitals."
        ]
    return []


def other_sigma(solution: ImpuritySolution, model: AndersonModel, bath_error: float) -> list[str]:
    """The vertex is that of the finite model, and must not be joined to a Σ that this model does not have."""
    own, green = model.sigma([0])[0], solution.green([0])[0]
    change = own - solution.sigma([0])[0] + solution.sigma_constant  # the static parts differ by the bath's error
    miss, whole = (np.linalg.norm(green @ x, 2) for x in (change, own))
    explained = BATH_SHARE * bath_error + 2 * solution.noise * np.linalg.norm(green, 2)
    if miss - explained < np.clip(OTHER_SHARE * whole, WEAK, OTHER_SIGMA):
        return []
    return [
        f"The self-energy is not that of its own Δ: the exact one of a fitted bath would change G(iω0) by {miss:.0%}. "
        "The vertex 'projected' belongs to that bath, so α_s and the nonlocal self-energy may be off by a factor of "
        "two. A Σ from Hubbard-I or from perturbation theory does this. Solve the model with 'ed' or 'cthyb'."
    ]
