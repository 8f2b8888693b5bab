"""What a released program may use. Add to these lists; never remove from them."""

import inspect
import re
from functools import reduce
from typing import get_origin

import pytest

import triqs_edf as edf
from triqs_edf.contract import registry
from triqs_edf.loops.job import Settings

from support import ROOT
from support.sample_models import hubbard, run

SIGNATURES = (ROOT / "tests" / "data" / "public_names.txt").read_text().splitlines()

RESULT = """
converged warnings alpha_s mu density beta temperature n_k model input history seconds summary save to_triqs to_sumk
model.lattice.hamiltonian model.interaction.tensor model.interaction.hartree_fock model.n_orbitals
impurity.sigma impurity.green impurity.delta impurity.chi_s impurity.chi_c impurity.chi_pp impurity.mu impurity.density
impurity.density_matrix impurity.noise impurity.info impurity.problem.guessed_green impurity.problem.green_with
impurity.basis.n impurity.basis.m impurity.basis.tau impurity.basis.boson impurity.basis.fermion.iw
impurity.basis.fermion.evaluate impurity.basis.fermion.to_time impurity.basis.fermion.from_time
impurity.basis.fermion.total vertex.slice vertex.z lattice.sigma lattice.green lattice.local_green lattice.chi_s
lattice.chi_c lattice.density lattice.density_matrix lattice.leading_q lattice.correlation_length lattice.solution.info
lattice.chi_spin model.lattice.with_field model.lattice.with_spin_orbit
"""
CONTAINERS = "G_iw G_loc_iw Sigma_iw Delta_iw G_wk Sigma_wk chi_s_wq chi_c_wq chi_spin_wq"


def described(name):
    """ "name positional ... * keyword ..." for a function or a class, and the option names for a plugin."""
    role, _, plugin = name.partition(":")
    if plugin:
        return [*(Settings if role == "run" else registry.plugin_class(role, plugin)).declared()], []
    thing = reduce(getattr, name.split("."), edf)
    if not callable(thing) or get_origin(thing) or (isinstance(thing, type) and issubclass(thing, BaseException)):
        return [], []
    parameters = inspect.signature(thing).parameters.values()
    kinds = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    return [[parameter.name for parameter in parameters if parameter.kind == kind] for kind in kinds]


@pytest.mark.parametrize("line", SIGNATURES, ids=lambda line: line.split()[0])
def test_a_released_name_keeps_its_arguments(line):
    before, _, after = line.partition("*")
    name, *positional = before.split()
    ordered, keywords = described(name)
    assert ordered[: len(positional)] == positional
    assert set(after.split()) <= {*ordered, *keywords}


def test_every_export_is_pinned():
    modules = [name for name in edf.__all__ if inspect.ismodule(getattr(edf, name))]
    exported = {*edf.__all__, *(f"{name}.{member}" for name in modules for member in getattr(edf, name).__all__)}
    assert exported <= {line.split()[0] for line in SIGNATURES}


def test_a_result_keeps_its_members():
    result = run(hubbard(), n_k=4)
    for path in RESULT.split():
        assert reduce(getattr, path.split("."), result) is not None
    assert set(CONTAINERS.split()) <= set(dir(result))


def test_the_core_imports_no_plugin_and_one_package_imports_triqs():
    for file in [*(ROOT / "triqs_edf").rglob("*.py"), *(ROOT / "plugins").rglob("*.py")]:
        imported = set(re.findall(r"^\s*(?:from|import) (\w+)", file.read_text(), re.MULTILINE))
        assert "triqs_edf_plugins" not in imported, file
        assert file.name == "triqs_modules.py" or not imported & {"triqs", "triqs_cthyb", "h5"}, file
