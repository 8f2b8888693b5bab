"""Which Anderson models can be solved, and what they need."""

from math import comb

from triqs_edf import InputError

MOST_ORBITALS = 3
_WORDS = {3: "three", 5: "five"}
MOST_SITES = 12  # orbitals and bath together
MOST_SITES_OF_SPINORS = 9  # which have no spin multiplets, and fewer conserved numbers
MOST_SITES_IN_FULL = 7  # each one more makes a full diagonalisation some thirty times dearer


def most_bath_sites(n_orbitals: int, spinors: bool = False) -> int:
    """For each orbital."""
    return (MOST_SITES_OF_SPINORS if spinors else MOST_SITES) // n_orbitals - 1


def fits_in_full(sites: int, spinors: bool = False) -> bool:
    """Whether every state is found. A site has both spins."""
    return sites <= MOST_SITES_IN_FULL - spinors


def require_size(
    n_orbitals: int, bath_sites: int, label: str, instead: str, most: int = MOST_ORBITALS, spinors: bool = False
) -> None:
    """Refuse a model that is too large, for the plugin with this label and an option `bath_sites`."""
    if spinors and n_orbitals > MOST_ORBITALS:
        raise InputError(
            f"With spinors the {label} treats up to three orbitals, and this impurity has {n_orbitals}. "
            "Choose fewer with Model(impurities=...), or use solver='ipt' with extension=None."
        )
    if n_orbitals > most:
        raise InputError(
            f"The {label} treats up to {_WORDS[most]} orbitals, and this impurity has {n_orbitals}. "
            f"Split it with Model(impurities=...), or use {instead}."
        )
    if bath_sites > (limit := most_bath_sites(n_orbitals, spinors)):
        raise InputError(
            f"Option 'bath_sites' of {label} must be at most {limit} for {n_orbitals} "
            f"orbital(s){' with spinors' * spinors}; got {bath_sites}. It counts the sites per orbital."
        )


def least_memory(n_orbitals: int, bath_sites: int, ranks: int, spinors: bool = False) -> float:
    """Bytes on each rank, from measured peaks. Thermal states come on top, and are checked once they are counted."""
    sites = n_orbitals * (1 + bath_sites)
    if spinors:
        return 2e8 + 2000 * 4**sites
    if fits_in_full(sites):
        return (1.3 if n_orbitals == 1 else 7.5) * comb(2 * sites + 1, sites) ** 2 / ranks  # only the root diagonalises
    return 2e8 + 60 * 4**sites
