"""Kubo's formula with other people's Σ(ω) and velocities, which no lattice of this package has."""

import h5py
import numpy as np
from scipy import constants

import triqs_edf as edf
from triqs_edf.analysis.conduction.frequencies import frequencies_for
from triqs_edf.analysis.conduction.kubo import Kubo, add_to_kernel, thermoelectric
from triqs_edf.analysis.conduction.units import units_for


def numbers(path):
    lines = [line for line in path.read_text().splitlines() if line[0] != "#"]
    return np.genfromtxt(lines, delimiter=",", names=True, dtype=None, encoding="utf-8")


def kubo(h, v, weights, sigma, beta, cutoff):
    """`sigma`(ω) is [ω, k or 1, a, b], and has μ subtracted."""
    grid = frequencies_for(h, sigma, 0.1, beta, cutoff)
    kernel = np.zeros((v.shape[1], v.shape[1], len(grid.omega), len(grid.omega)))
    z = (grid.omega + 1j * grid.broadening)[:, None, None, None] * np.eye(h.shape[-1])
    add_to_kernel(kernel, z - h - sigma(grid.omega), v, weights)
    return Kubo(grid.omega, kernel, beta, 2)


def kondo_lattice(data):
    """Each quantity, our value and that of R. Žitko's code `bubble`."""
    table, optics = (numbers(data / f"public/real_axis/nrg_kondo_lattice_{name}.csv") for name in ("sigma", "optics"))
    values, beta = table["re_sigma"] + 1j * np.minimum(table["im_sigma"], -1e-7), 1 / 0.27
    angles = np.pi * (np.arange(400) + 0.5) / 400
    levels, weights = np.cos(angles)[:, None, None], np.sin(angles) ** 4 * np.pi / 400

    def sigma(omega):
        return np.interp(omega, table["omega"], values)[:, None, None, None]

    found = kubo(levels, np.ones((400, 1, 1, 1)), weights, sigma, beta, 12.0)
    seebeck, thermal = thermoelectric(found.moments(), beta)
    yield "conductivity", found.moments()[0].item(), 9.77791
    yield "seebeck", seebeck.item(), -0.282542
    yield "thermal conductivity", thermal.item(), 5.96884
    for omega, theirs in optics[8:18:2]:
        yield f"σ({omega:.3g})", found.conductivity([omega]).item(), theirs


def srvo3(data):
    """The same against TRIQS/dft_tools, with Wien2k's momenta between its bands, on ten k, and in SI units.

    Our value is summed over ω as there. A fourth column has the converged integral.
    """
    table, theirs = (numbers(data / f"public/real_axis/srvo3_{name}.csv") for name in ("sigma_real_axis", "transport"))
    with h5py.File(data / "public/dft_tools/srvo3_wien2k.h5") as file:
        bands, optics = file["dft_input"], file["dft_transp_input"]
        h, p = (bands[key][()][:, 0] @ [1, 1j] for key in ("hopping", "proj_mat"))
        weights, v = bands["bz_weights"][()], np.zeros((len(h), 3, *h.shape[1:]), complex)
        windows = (optics[f"{name}/{0:010}"] for name in ("band_window", "band_window_optics"))
        for k, (own, known) in enumerate(zip(*windows, strict=True)):
            first, last = max(own[0], known[0]), min(own[1], known[1]) + 1
            ours, given = slice(first - own[0], last - own[0]), slice(first - known[0], last - known[0])
            v[k, :, ours, ours] = np.moveaxis(optics[f"velocities_k/{0:010}/{k:010}"][given, given] @ [1, 1j], -1, 0)
    bohr, hartree = (constants.value(name) for name in ("Bohr radius", "Hartree energy in eV"))
    on_shell, values = (
        p[:, 0].conj().swapaxes(1, 2) @ p[:, 0],
        table["re_sigma"] + 1j * table["im_sigma"] - 1.9870863675,
    )

    def sigma(omega):
        return np.interp(omega, table["omega"], values)[:, None, None, None] * on_shell + 0.4287022337 * np.eye(
            h.shape[1]
        )

    v *= hartree / 7.2605  # from momenta in atomic units
    found = kubo(h, v, weights, sigma, 40.0, 1.0)
    cell = edf.lattices.from_hoppings({(0, 0, 0): 0}, units=7.2605e10 * bohr * np.eye(3), energy_unit="eV")
    units = units_for(cell, "si", None)

    def along_x(tensors):
        """The average over the cube's rotations."""
        return np.trace(units.frame.T @ tensors @ units.frame, axis1=1, axis2=2)[:, None, None] / 3

    def in_units(moments, optical):
        seebeck, thermal = thermoelectric(along_x(moments), 40.0)
        return (
            along_x(moments)[0].item(),
            along_x(optical).item(),
            units.seebeck * seebeck.item(),
            units.thermal * thermal.item(),
        )

    # dft_tools sums in steps of 0.02 eV from −0.3 to 0.32 eV, which on ten k is far from the integral.
    omega, kernel = 0.02 * np.arange(-15, 17), np.zeros((3, 3, 32, 32))
    add_to_kernel(kernel, omega[:, None, None, None] * np.eye(h.shape[1]) - h - sigma(omega), v, weights)
    fermi, factor = 1 / (1 + np.exp(40 * omega)), 2 * np.pi * 0.02
    moments = np.einsum(
        "ijww,nw->nij", kernel, factor * 40 * fermi * (1 - fermi) * (40 * omega) ** np.arange(3)[:, None]
    )
    optical = kernel.diagonal(1, 2, 3) @ (-factor * np.diff(fermi) / 0.02)
    summed, integrated = in_units(moments, optical[None]), in_units(found.moments(), found.conductivity([0.02]))
    for row, *ours in zip(theirs, summed, integrated, strict=True):
        yield f"{row['quantity']} at {row['Omega_eV']:g} eV, in {row['unit']}", ours[0], row["value"], ours[1]
