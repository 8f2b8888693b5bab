"""Write meshes.h5.xz with TRIQS: one known function, (z − LEVELS)⁻¹, on each kind of mesh."""

import lzma
import tempfile
from pathlib import Path

import numpy as np
from h5 import HDFArchive
from triqs import gf

BETA, LEVELS = 5.0, np.array([[0.3, 0.2 + 0.5j], [0.2 - 0.5j, -1.0]])


def resolvent(mesh):
    g = gf.Gf(mesh=mesh, target_shape=(2, 2))
    g.data[...] = [np.linalg.inv(complex(point.value) * np.eye(2) - LEVELS) for point in mesh]
    return g


functions = {"ImFreq": resolvent(gf.MeshImFreq(BETA, "Fermion", 8))}
for statistic in ("Boson", "Fermion"):
    nodes = resolvent(gf.MeshDLRImFreq(BETA, statistic, 3.0, 1e-11))
    dlr = gf.make_gf_dlr(nodes)
    kinds = {"DLRImFreq": nodes, "DLR": dlr, "DLRImTime": gf.make_gf_dlr_imtime(dlr)}
    functions |= {f"{kind}_{statistic}": g for kind, g in kinds.items()}
functions["ImTime"] = gf.make_gf_imtime(dlr, 21)
functions["Legendre"] = gf.Gf(mesh=gf.MeshLegendre(BETA, "Fermion", 16), target_shape=(2, 2))
functions["Legendre"].set_from_imtime(gf.make_gf_imtime(dlr, 20001))

with tempfile.TemporaryDirectory() as folder:
    with HDFArchive(f"{folder}/meshes.h5", "w") as archive:
        for name, g in functions.items():
            archive[name] = g
    Path(__file__).with_name("meshes.h5.xz").write_bytes(lzma.compress(Path(folder, "meshes.h5").read_bytes()))
