"""Sr2RuO4 with spin-orbit coupling: its Fermi surface, and χ along and across c. It takes about ten minutes.

    python 35_spin_orbit.py sr2ruo4_hr.dat

The file holds the t2g bands xz, yz and xy without the coupling, and has its .win beside it.
For a file that lists both spins, use from_wannier90(file, spinors=True) alone.
"""

import sys

import triqs_edf as edf

files, quick = [x for x in sys.argv[1:] if x != "--quick"], "--quick" in sys.argv
if not files:
    sys.exit(__doc__)
lattice = edf.lattices.from_wannier90(files[0]).with_spin_orbit(0.1, orbitals=["xz", "yz", "xy"])
model = edf.Model(lattice, edf.interactions.kanamori(U=2.3, J=0.4), density=4.0)
how = {"n_k": 4, "solver": "ipt", "extension": None} if quick else {"n_k": 8, "preset": "accurate"}

result = edf.run(model, beta=25, **how, archive="spin_orbit.h5")
edf.plots.fermi_surface(result).savefig("spin_orbit_fermi_surface.png")
if not quick:
    edf.plots.energy_map(result, resolution=0.01).savefig("spin_orbit_energy_map.png")
    chi = result.lattice.chi_spin([0])[0, 0, 0, 0].real
    print(f"At q = 0, χ_xx = {chi[0, 0]:.2f} and χ_zz = {chi[2, 2]:.2f} per eV")
