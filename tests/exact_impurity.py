"""The exact vertex of benchmarks/, and the small helpers of the tests that compare with it."""

import sys
from pathlib import Path

import h5py

import triqs_edf as edf

sys.path.append(str(Path(__file__).resolve().parents[1] / "benchmarks"))
from exact_vertex import Anderson, EdWithVertex

__all__ = ["EXACT", "Anderson", "EdWithVertex", "extended", "nonlocal_part"]

# δΣ and α_s of the ladder with the exact vertex on 16×16, from an independent implementation
EXACT = {"U2_T0.2": (-0.0262j, 0.556), "U4_T0.2": (-0.272j, 0.937), "U5.6_T0.2_doped": (0.346 - 0.489j, 0.934)}


def nonlocal_part(result):
    """Σ(π, 0) − Σ_imp at iω0."""
    return (result.lattice.sigma([0])[0, result.n_k[0] // 2, 0] - result.impurity.sigma([0])[0]).item()


def extended(shared, name, n_k=16, **options):
    """`extend` on one of the exact DMFT solutions, with all that its file holds."""
    with h5py.File(shared / f"public/dmft_exact_vertex/{name}.h5") as file:
        data = {key: file[key][()] for key in file}
    model = edf.Model(edf.lattices.square(tp=data["tp"]), edf.interactions.hubbard(data["U"]), mu=data["mu"])
    given = {"sigma": data["Sigma"], "green": data["G"], "chi_c": data["chi_c"], "chi_s": data["chi_s"]}
    given |= {"g2": {key: data[key] for key in ("F_c", "F_s")}, "beta": data["beta"], "n_k": n_k}
    changed = {key: value(given[key]) if callable(value) else value for key, value in options.items()}
    return edf.extend(model, progress=False, **(given | changed))
