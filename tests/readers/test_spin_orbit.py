"""Archives with spin-orbit coupling."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import triqs_edf as edf
from triqs_edf.model.spin_terms import spin_orbit

from support.dmft_archives import block_gf, dft_input, mesh_points, rotation, write
from support.examples import example
from support.sample_models import run, table
from support.spinor_models import T2G, layer

pytestmark = pytest.mark.filterwarnings("ignore::triqs_edf.EdfWarning")
KANAMORI = edf.interactions.kanamori(2.0, 0.3)


def test_the_iridate_has_its_density_and_a_half_filled_band_of_j_one_half(shared):
    path = shared / "public/dft_tools/sriro3_spin_orbit.h5"
    with pytest.raises(edf.InputError, match="spin-orbit coupling, so it needs interaction="):
        edf.read_dmft(path, progress=False)
    dmft = edf.read_dmft(path, interaction=edf.interactions.hubbard(0.0), progress=False)
    assert "not in the order of its operations" in dmft.summary()
    result = run(dmft.model, 1 / 40, dmft.n_k, solver="ipt", extension=None)
    assert result.density == pytest.approx(11.7, abs=1e-5) and abs(result.mu) < 0.02  # DFT's Fermi level
    first, second = result.impurities  # the frame of the second atom reverses time
    assert_allclose(*dmft.local_green([0], beta=40, mu=0), atol=1e-4)
    assert second.info["equivalent_to"] == 0

    fillings, states = np.linalg.eigh(first.density_matrix)
    coupling = (states.conj().T @ spin_orbit(1, ["z2", "x2-y2", "xy", "xz", "yz"], 5) @ states).diagonal().real
    assert fillings[3] < 0.1 and 0.4 < fillings[4] == pytest.approx(fillings[5], abs=1e-4) and fillings[5] < 0.7
    assert fillings[6] > 0.85 and coupling[4:6] == pytest.approx([1, 1], abs=0.1)  # L·S of j = 1/2


@pytest.mark.parametrize("order", [np.arange(6), np.array([0, 2, 4, 1, 3, 5])], ids=["alternating", "blocks"])
def test_a_solution_in_any_local_frame_is_read_back(tmp_path, order):
    lattice, frame = layer().with_spin_orbit(0.3, T2G), rotation(6, 1)
    result = run(edf.Model(lattice, KANAMORI, density=4.0), 0.5, 4, solver="ipt", extension=None)
    listed = edf.lattices.from_hoppings({r: h[order][:, order] for r, h in table(lattice).items()})
    sigma = frame.conj().T @ result.impurity.sigma(range(60))[:, order][:, :, order] @ frame
    path = write(
        tmp_path / "soc.h5",
        dft_input=dft_input(listed, mesh_points((4, 4, 1)), [6], 4.0, frames=[frame], bloch=False, SO=1, SP=1),
        dmft_output={
            "Sigma_iw": block_gf(2.0, {"ud": sigma}),
            "chemical_potential": result.mu,
            "dc_imp": [{"ud": 0 * frame}],
        },
    )
    dmft = edf.read_dmft(path, interaction=KANAMORI, progress=False)
    extended = edf.extend(dmft, extension=None, progress=False)
    assert_allclose(extended.lattice.green([0]), result.lattice.green([0]), atol=1e-4)
    assert_allclose(extended.impurity.sigma([0]), result.impurity.sigma([0]), atol=1e-4)
    assert float(re.search(r"give (\S+) electrons", dmft.summary())[1]) == pytest.approx(4, abs=0.02)


def test_the_example_of_the_ruthenate_aligns_the_orbit_against_the_spin(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = example("35_spin_orbit.py", shared / "public/wannier90/sr2ruo4_t2g_hr.dat", "--quick")["result"]
    assert result.converged and (tmp_path / "spin_orbit_fermi_surface.png").exists()
    assert np.trace(result.impurity.density_matrix @ spin_orbit(1, ["xz", "yz", "xy"], 3)).real < -0.05
