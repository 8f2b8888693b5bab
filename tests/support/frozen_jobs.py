"""The jobs whose archives are frozen in tests/data/release_*, each as a function of the archive to use."""

import numpy as np

import triqs_edf as edf

SMALL = {"n_k": 4, "accuracy": 1e-7, "tolerance": 1e-6, "progress": False}


def one_band(U=4.0, density=0.9):
    return edf.Model(edf.lattices.square(tp=-0.2), edf.interactions.hubbard(U), density=density)


def given_sigma():
    """A causal self-energy of two poles."""
    w = 1j * np.pi / 2 * (2 * np.arange(80) + 1)
    return 2 + 2 / (w - 3) + 2 / (w + 3)


def given_vertex():
    m, n, p = np.ogrid[-2:3, -6:6, -6:6]
    shape = 1 + 0.3 / (1 + m**2) + 0.2 / (1 + (n - p) ** 2)
    return {"F_c": 4 / shape + 0j, "F_s": -4 * shape + 0j}


def hedin(archive, **more):
    solver = edf.plugin("ed", bath_sites=2, max_fit_error=0.2)
    return edf.run(one_band(), beta=2, solver=solver, vertex="hedin", archive=archive, **SMALL | more)


def extend(archive, **more):
    return edf.extend(one_band(density=1.0), sigma=given_sigma(), mu=1.8, beta=2, archive=archive, **SMALL | more)


def measured(archive, **more):
    return extend(archive, g2=given_vertex(), vertex="measured", extension="ladder_df", **more)


def two_orbitals(archive, **more):
    model = edf.Model(edf.lattices.two_orbital(delta=1.6), edf.interactions.kanamori(4.0, 1.0), density=2.2)
    return edf.run(model, beta=2, archive=archive, **SMALL | more)


def three_orbitals(archive, **more):
    hoppings = {(0, 0): np.diag([0.0, 0.0, -0.2])}
    for sign in (1, -1):
        hoppings |= {(sign, 0): -np.diag([1.0, 0.2, 1.0]), (0, sign): -np.diag([0.2, 1.0, 1.0])}
    model = edf.Model(edf.lattices.from_hoppings(hoppings), edf.interactions.kanamori(2.0, 0.45), density=2.6)
    return edf.run(model, beta=2, archive=archive, **SMALL | more)


def checkpoint(archive, **more):
    return edf.run(one_band(), beta=2, self_consistent=True, archive=archive, **SMALL | more)


def scan(archive, **more):
    return edf.scan(one_band(), temperature=[0.6, 0.5, 0.4], archive=archive, **SMALL | more)


# From format version 2 on


def projected(archive, **more):
    solver, pairing = edf.plugin("ed", bath_sites=3), {"count": 1, "susceptibility": ["d"]}
    options = {"solver": solver, "vertex": "projected", "pairing": pairing}
    return edf.run(one_band(), beta=2, archive=archive, **options | SMALL | more)


def impurities(archive, **more):
    model = edf.Model(edf.lattices.honeycomb(), edf.interactions.hubbard(3.0), density=1.9, impurities=[[0], [1]])
    solver = edf.plugin("ed", bath_sites=2, max_fit_error=0.2)
    return edf.run(model, beta=2, solver=solver, vertex="hedin", archive=archive, **SMALL | {"n_k": 3} | more)


def ligands(archive, **more):
    cell = {"density": 4.9, "impurities": [[0]], "double_counting": "fll"}
    model = edf.Model(edf.lattices.emery(), edf.interactions.hubbard(5.0), **cell)
    return edf.run(model, beta=2, extension="bse", archive=archive, **SMALL | more)


def from_dmft(archive, **more):
    """Its input lies beside the archive."""
    dmft = edf.read_dmft(archive.with_name("solid_dmft.h5"), progress=False)
    return edf.extend(dmft, archive=archive, **{key: SMALL[key] for key in SMALL if key != "n_k"} | more)


def grid(archive, **more):
    return edf.scan(one_band(), temperature=[0.6, 0.5], U=[3.0, 4.0], grid=True, archive=archive, **SMALL | more)


def search(archive, **more):
    model = edf.Model(edf.lattices.cubic(), edf.interactions.hubbard(6.0), density=1.0)
    options = {"temperature": 0.4, "extension": "bse", "precision": 0.1, "check_mesh": False}
    return edf.critical_temperature(model, "magnetic", archive=archive, **options | SMALL | more)


# Written by commit fd03312


def bse(archive, **more):
    solver = edf.plugin("ed", bath_sites=3)
    options = {"solver": solver, "vertex": "projected", "extension": "bse", "pairing": {"count": 1}}
    return edf.run(one_band(), beta=2, archive=archive, **options | SMALL | more)


def projected_orbitals(archive, **more):
    model = edf.Model(edf.lattices.two_orbital(delta=1.6), edf.interactions.kanamori(3.0, 0.7), density=2.2)
    options = {"solver": edf.plugin("ed", bath_sites=2, max_fit_error=0.2), "vertex": "projected"}
    return edf.run(model, beta=2, archive=archive, pairing={"count": 2}, **options | SMALL | more)


def box_pairing(archive, **more):
    pairing = {"count": 2, "susceptibility": ["d"]}
    return edf.run(one_band(), beta=2, extension="ladder_df", pairing=pairing, archive=archive, **SMALL | more)


def unlike_impurities(archive, **more):
    bonds = {(0, 0): [[0.3, -1], [-1, -0.3]], (1, 0): [[0, 0], [-1, 0]], (-1, 0): [[0, -1], [0, 0]]}
    lattice = edf.lattices.from_hoppings(bonds | {(0, sign): -np.eye(2) for sign in (1, -1)})
    model = edf.Model(lattice, edf.interactions.hubbard(3.0), density=1.8, impurities=[[0], [1]])
    options = {"solver": edf.plugin("ed", bath_sites=3), "vertex": "projected", "pairing": {"count": 1}}
    return edf.run(model, beta=2, archive=archive, **options | SMALL | more)


# Written by version 0.2.0, which adds keys to format version 2


def interrupted(archive, **more):
    """It was stopped by max_iterations=4, so it holds the history of its mixer. Its orbital has a position."""
    hoppings = dict.fromkeys([(1, 0), (-1, 0), (0, 1), (0, -1)], -1)
    lattice = edf.lattices.from_hoppings(hoppings, positions=[[0.5, 0.25]])
    return edf.run(
        edf.Model(lattice, edf.interactions.hubbard(4.0), density=0.9), beta=2, archive=archive, **SMALL | more
    )


def noisy(archive, **more):
    """It holds the iterations of its mean, and the samples of its error bars."""
    return edf.run(one_band(), beta=2, solver=edf.plugin("cthyb", n_cycles=5000), archive=archive, **SMALL | more)


def transport(archive, **more):
    """It holds the transport coefficients, with their vertex corrections."""
    options = {"solver": edf.plugin("ed", bath_sites=3), "vertex": "projected", "transport": {"omega": [0.0, 1.0]}}
    return edf.run(one_band(), beta=2, archive=archive, **options | SMALL | more)


def spinors(archive, **more):
    model = edf.Model(edf.lattices.square().with_field([0.1, 0, 0.2]), edf.interactions.hubbard(4.0), density=0.9)
    options = {"preset": "accurate", "solver": edf.plugin("ed", bath_sites=2, max_fit_error=0.2)}
    return edf.run(model, beta=2, archive=archive, **options | SMALL | more)


def matched(archive, **more):
    """Its vertex comes from a matched model, and holds the mismatch of that."""
    options = {"solver": edf.plugin("ed", bath_sites=3), "vertex": edf.plugin("projected", bath_sites=1)}
    return edf.run(one_band(), beta=2, archive=archive, **options | SMALL | more)
