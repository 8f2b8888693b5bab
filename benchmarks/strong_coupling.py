"""Cold and strongly coupled runs of the accurate method. Each section prints and renews results/strong_*.csv.

python benchmarks/strong_coupling.py [cold] [cooling] [sum_rule] [rules] [doubts] [two_sites]
python benchmarks/strong_coupling.py [identities] [three_orbitals] --data DIR
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core, before NumPy loads

import csv
import json
import sys
import warnings
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scoreboard_methods import nonlocal_part, sigma_at, square
from scoreboard_orbitals import diagonal_model, distance, exact_matrices, nonlocal_matrices
from tables import REFERENCE, read, save

import triqs_edf as edf
from triqs_edf_plugins.diagonalisation import Precision, finite_model
from triqs_edf_plugins.extensions.edf import Edf
from triqs_edf_plugins.extensions.edf.sum_rule import corrected
from triqs_edf_plugins.vertices.projected import plugin as projected_plugin

EXACT = {0.04: 0.904, 0.02: 1.33}  # λ of the exact vertex of four bath sites, on 16×16
TEMPERATURES = 0.1, 0.07, 0.05, 0.04, 0.03, 0.025, 0.02
COOLED = [  # U, t′, the density, T and the mesh
    *((8, -0.2, density, 0.02, n_k) for density in (0.8, 0.875, 0.9, 1.15) for n_k in (16, 32)),
    *((6, -0.2, 0.9, 0.025, 24), (6, 0, 0.85, 0.02, 16), (7, -0.3, 0.88, 0.03, 24), (10, -0.25, 0.85, 0.02, 16)),
    *((12, -0.2, 0.9, 0.04, 16), (8, -0.2, 0.95, 0.05, 16), (8, 0, 0.98, 0.12, 16), (4, 0, 0.95, 0.05, 24)),
    *((4, -0.2, 1.0, 0.05, 16), (8, -0.2, 1.0, 0.15, 16), (4, 0, 1.0, 0.08, 16), (8, 0, 1.0, 0.15, 16)),
]
FIELDS = {"charge": ("c", (1, 1, 1)), "orbital": ("c", (1, 1, -2)), "spin": ("s", (1, 1, 1))}
SPIN_RESPONSE = 4.2  # ± 0.1, of SrVO3 in DMFT with CT-HYB, at a field of 0.04 eV
MOTT = [  # the orbitals, U, the density and T
    *product([1], (8, 10, 12, 16), (0.95, 0.85, 0.75), (0.25, 0.17, 0.12)),
    *product([2], (5, 8, 12), (1.8, 1.5, 0.85), (0.3, 0.15)),
]


def cold():
    def eigenvalue(result):
        return f"{result.pairing[0].eigenvalue:.3f}" if result is not None and result.converged else "none"

    yield "mesh", "bath sites", *(f"T = {T}" for T in TEMPERATURES), "direct, at 0.02"
    yield 16, "exact vertex", *(EXACT.get(T, "") for T in TEMPERATURES), ""
    for n_k, sites in ((n_k, sites) for n_k in (16, 32) for sites in (3, 4, 5)):
        how = {"n_k": n_k, "solver": edf.plugin("ed", bath_sites=sites), "pairing": {"count": 1}, "tolerance": 1e-5}
        model, how = square(8, -0.2, density=0.85), how | {"preset": "accurate", "progress": False}
        cooled = edf.scan(model, temperature=TEMPERATURES, **how).results
        yield n_k, sites, *map(eigenvalue, cooled), eigenvalue(edf.run(model, temperature=0.02, **how))


def cooling():
    """A single run against the last point of a scan, for many models."""
    yield "U, t′, density", "T", "mesh", "α_s, cooled", "direct", "iterations", "warnings"
    for U, tp, density, T, n_k in COOLED:
        model, how = square(U, tp, density=density), {"n_k": n_k, "preset": "accurate", "progress": False}
        how |= {"tolerance": 1e-5, "vertex": edf.plugin("projected", pair_channel=False)}
        cooled = edf.scan(model, temperature=[T * factor for factor in (3, 2.2, 1.7, 1.35, 1.15, 1)], **how).results[-1]
        direct = edf.run(model, temperature=T, **how)
        alphas = (f"{one.alpha_s:.4f}" if one.converged else "none" for one in (cooled, direct))
        names = dict.fromkeys(type(warning).__name__.removesuffix("Warning") for warning in direct.warnings)
        yield (
            f"{U}, {tp}, {density}",
            T,
            n_k,
            *alphas,
            sum(s.stage == "extension" for s in direct.history),
            " ".join(names),
        )


def monte_carlo():
    """U, T, the mesh, t′, the density; and Im Σ at the antinode, the same at the node, and χ_s(π, π)."""
    for row in csv.DictReader((REFERENCE / "dqmc.csv").read_text().splitlines()):
        wanted = [float(row[key]) for key in ("im_sigma_antinode_w0", "im_sigma_node_w0", "chi_s")]
        yield float(row["U"]), float(row["T"]), int(row["L"]), 0.0, 1.0, wanted
    for row in json.loads((REFERENCE / "dqmc_doped.json").read_text()):
        if row["layers"] == 1:
            wanted = [row[key][0] for key in ("im_sigma_antinode", "im_sigma_node", "chi_s")]
            yield row["U"], 1 / row["beta"], row["L"], row["tp"], row["density"][0], wanted


def errors(result, wanted):
    half = result.n_k[0] // 2
    found = [sigma_at(result, point)[0].imag for point in ("antinode", "node")]
    found.append(result.lattice.unchecked_chi("s", [0])[0, half, half].real.item())
    return [ours / theirs - 1 for ours, theirs in zip(found, wanted, strict=True)]


def sum_rule():
    yield (
        "U",
        "T",
        "density",
        "one-shot",
        "self-consistent",
        "one-shot, sum rule",
        "self-consistent, sum rule",
        "warned",
    )
    for U, T, n_k, tp, density, wanted in monte_carlo():
        how = {"temperature": T, "n_k": n_k, "preset": "accurate", "tolerance": 1e-5, "progress": False}
        results = [
            edf.run(
                square(U, tp, density=density), extension=edf.plugin("edf", sum_rule=rule), self_consistent=loop, **how
            )
            for rule in (False, True)
            for loop in (False, True)
        ]
        cells = [
            ", ".join(f"{100 * x:+.0f}" for x in errors(one, wanted)) if one.converged else "none" for one in results
        ]
        yield U, T, density, *cells, "yes" * any("sum_rule" in str(warning) for warning in results[0].warnings)


def rules():
    """χ_s(π, π) against QMC at the λ that each form of the rule picks, from self-consistent runs at fixed λ."""
    forms = "Pauli's principle", "the impurity's moment", "the moment of Tr ΣG", "QMC's moment"
    yield "U", "T", "λ = 0", *forms
    rows = csv.DictReader((REFERENCE / "dqmc.csv").read_text().splitlines())
    for row, (U, T, n_k, _, _, wanted) in zip(rows, monte_carlo(), strict=False):
        solver, result, found = edf.plugin("ed", bath_sites=4, measure_chi=True), None, []
        for strength in 0.0, 0.05, 0.1, 0.15, 0.2, 0.25:
            how = {"preset": "accurate", "self_consistent": True, "tolerance": 1e-4, "progress": False, "start": result}
            extension = FixedRule(strength=strength)
            result = edf.run(square(U, density=1.0), temperature=T, n_k=n_k, solver=solver, extension=extension, **how)
            boson = result.lattice.basis.boson
            m, weights = boson.index[boson.positive], boson.half_weights
            spin, charge = (weights @ result.lattice.unchecked_chi(r, m).real.mean(axis=(1, 2)).ravel() for r in "sc")
            double = result.lattice.sigma_green().real.item() / U, float(row["double_occupancy"])
            moments = 0.5 - charge, weights @ result.impurity.chi_s(m).real.ravel(), 0.5 - double[0], 0.5 - double[1]
            found.append([errors(result, wanted)[2], *(moment - spin for moment in moments)])
        error, *lacking = np.array(found).T
        yield U, T, *(f"{100 * x:+.0f}" for x in (error[0], *(np.interp(0, x, error) for x in lacking)))


class FixedRule(Edf):
    """`edf` with a given λ."""

    strength = edf.Option(0.0, "λ")

    def solve(self, problem):
        return super().solve(replace(problem, vertex=corrected(problem.vertex, problem.impurity, self.strength)))

    def rung(self, lattice):
        return corrected(lattice.vertex, lattice.impurity, self.strength)


def srvo3(data, shift=(0, 0, 0), filling=None, **how):
    lattice = edf.lattices.from_wannier90(data / "public/wannier90/srvo3_t2g_hr.dat")
    on_site = ~lattice.vectors.any(axis=1)[:, None, None]
    lattice = replace(lattice, matrices=lattice.matrices + on_site * np.diag(shift), as_read=None)
    model = edf.Model(lattice, edf.interactions.kanamori(4.5, 0.65), **filling or {"density": 1.0})
    how |= {"vertex": edf.plugin("projected", pair_channel=False)} if how["extension"] else {}
    return edf.run(model, **{"beta": 20, "n_k": 12, "preset": "accurate", "tolerance": 1e-3, "progress": False} | how)


def uniform_responses(result):
    """To each of FIELDS, from χ(q = 0)."""
    chi = {r: result.lattice.unchecked_chi(r, [0])[0, 0, 0, 0].real for r in "cs"}
    return [2 * np.einsum("a,aabb,b", field, chi[channel], field) for channel, field in FIELDS.values()]


def identities():
    yield "field", "response", "from the vertex"
    data = data_folder()
    result = srvo3(data, extension="bse", tolerance=1e-5)
    for (name, (channel, field)), ours in zip(FIELDS.items(), uniform_responses(result), strict=True):
        how = {"filling": {"mu": result.mu}, "extension": None, "start": result, "tolerance": 1e-5}
        shifted = (srvo3(data, step * np.array(field), **how) for step in (-0.005, 0.005) if channel == "c")
        moments = [edf.analysis.occupations(one) @ field for one in shifted]
        yield name, f"{(moments[0] - moments[1]) / 0.01:.3f}" if moments else SPIN_RESPONSE, f"{ours:.3f}"


def three_orbitals():
    """It takes half an hour."""
    lattice = edf.lattices.from_wannier90(data_folder() / "public/wannier90/sr2ruo4_t2g_hr.dat")
    model, how = edf.Model(lattice, edf.interactions.kanamori(2.3, 0.4), density=4), {"beta": 25, "n_k": 12}
    own = edf.run(model, **how, preset="accurate", progress=False)
    how |= {"sigma": own.impurity.sigma(range(600)), "mu": own.impurity.mu, "tolerance": 1e-4, "progress": False}
    with patch.object(projected_plugin, "finite_model", partial(finite_model, accuracy=Precision(3e-4, 2e-3))):
        vertices = (edf.plugin("projected", bath_sites=sites, pair_channel=False) for sites in (2, 3))
        results = own, *(edf.extend(model, **how, preset="accurate", vertex=vertex) for vertex in vertices)
    parts = [one.lattice.sigma([0]) - one.impurity.sigma([0]) for one in results]
    yield "vertex", "α_s", "peak of χ_s", "difference of Σ(k) − Σ_imp from the last row", "the same in meV"
    for name, one, part in zip(("the preset", "two sites, rough", "three sites, rough"), results, parts, strict=True):
        change, peak = part - parts[-1], one.lattice.static_spin.max()
        share, size = np.linalg.norm(change) / np.linalg.norm(parts[-1]), np.abs(np.einsum("...aa->...a", change))
        yield name, f"{one.alpha_s:.3f}", f"{peak:.2f}", f"{share:.0%}", f"{1000 * np.sqrt(np.mean(size**2)):.0f}"


def data_folder():
    return Path(sys.argv[sys.argv.index("--data") + 1])


def with_known_answers():
    """A name, the model, T, the sites of the exact impurity, and the error of a result."""
    for row in read("scoreboard_elsewhere"):
        state, text = row["U, T, t′, density"].removesuffix(" †"), row["exact δΣ, α_s"].split(",")[0]
        (U, T, tp, density), exact = map(float, state.split(",")), complex(text.replace(" ", "").replace("i", "j"))
        yield state, square(U, tp, density=density), T, 3, lambda x, exact=exact: abs(nonlocal_part(x) / exact - 1)
    for case in json.loads((REFERENCE / "exact_ladder.json").read_text()):
        error = partial(distance, exact_matrices(case))
        yield case["name"], diagonal_model(case), case["temperature"], case["bath_sites"], error


def doubts():
    """Vertices that do not belong to their Σ, or have too few sites, against the exact vertex of ed's impurity."""
    yield "U, T, t′, density", "ed", "ed, a vertex of two sites", "ed of two sites", "ipt", "ipt_parquet"
    for name, model, T, sites, error in with_known_answers():
        own, small = (edf.plugin("ed", bath_sites=count) for count in (sites, 2))
        methods = (own, None), (own, 2), (small, None), ("ipt", sites), ("ipt_parquet", sites)
        yield name, *(judged(projected(model, T, *method), error) for method in methods)


def two_sites():
    """Doped Mott insulators, for which a larger bath stands in for the exact vertex."""
    yield "orbitals", "U", "density", "T", "ed, a vertex of two sites", "ed of two sites"
    for orbitals, U, density, T in MOTT:
        lattice = edf.lattices.square() if orbitals == 1 else edf.lattices.two_orbital(delta=0.5)
        model = edf.Model(lattice, edf.interactions.kanamori(U, U / 6), density=density)
        large, small = (edf.plugin("ed", bath_sites=count) for count in (5 - orbitals, 2))
        exact, *others = (
            projected(model, T, *x, hold_density=True) for x in ((large, None), (large, 2), (small, None))
        )
        yield orbitals, U, density, T, *(judged(one, partial(distance, nonlocal_matrices(exact))) for one in others)


def projected(model, temperature, solver, sites, **more):
    how = {"solver": solver, "vertex": edf.plugin("projected", bath_sites=sites, pair_channel=False), **more}
    return edf.run(model, temperature=temperature, n_k=16, tolerance=1e-4, progress=False, **how)


def judged(result, error):
    return f"{error(result):.0%}" + " warned" * bool(result.vertex.doubts)


if __name__ == "__main__":
    warnings.simplefilter("ignore", edf.EdfWarning)
    for section in cold, cooling, sum_rule, rules, doubts, two_sites, identities, three_orbitals:
        if section.__name__ in sys.argv or (len(sys.argv) == 1 and section not in (identities, three_orbitals)):
            save(f"strong_{section.__name__}", [print(*row, sep=" | ", flush=True) or row for row in section()])
