import lzma
import os
import shutil
import subprocess
import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy loads: threads only slow small matrices down

ROOT = Path(__file__).resolve().parents[1]


def pytest_addoption(parser):
    parser.addoption("--triqs", help="run only the tests that need one of these TRIQS packages, and let none skip")


def pytest_configure(config):
    config.addinivalue_line("markers", 'triqs(package="triqs"): the test needs this package of TRIQS')
    if missing := [package for package in required(config) if find_spec(package) is None]:
        raise pytest.UsageError(f"--triqs names {', '.join(missing)}, which is not installed.")


def required(config):
    return [package for package in (config.getoption("--triqs") or "").split(",") if package]


def needed(item):
    marker = item.get_closest_marker("triqs")
    return marker and (*marker.args, "triqs")[0]


def pytest_collection_modifyitems(config, items):
    if packages := required(config):
        config.hook.pytest_deselected(items=[item for item in items if needed(item) not in packages])
        items[:] = [item for item in items if needed(item) in packages]
    for item in items:
        if (package := needed(item)) and find_spec(package) is None:
            item.add_marker(pytest.mark.skip(reason=f"{package} is not installed; see `make test-triqs`"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and required(item.config):
        report.outcome, report.longrepr = "failed", f"A test of TRIQS must not skip: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data that lies beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "public").is_dir():
        pytest.skip("the reference data folder ../shared is absent")
    return folder


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    """sample(name) is the path of one of the small archives in data/triqs, unpacked."""
    folder = tmp_path_factory.mktemp("samples")

    def unpacked(name):
        if not (path := folder / f"{name}.h5").exists():
            path.write_bytes(lzma.decompress((ROOT / "tests/data/triqs" / f"{name}.h5.xz").read_bytes()))
        return path

    return unpacked


@pytest.fixture(scope="session", params=["own", "published"])
def exact_dmft(request, tmp_path_factory):
    """exact_dmft(name) is the path of a precise DMFT solution: one that `ed` makes here, and a published one."""
    from support.exact_impurity import own_solution

    if request.param == "own":
        return partial(own_solution, tmp_path_factory.getbasetemp())
    folder = request.getfixturevalue("shared") / "public/dmft_exact_vertex"
    return lambda name, vertex=False: folder / f"{name}.h5"


@pytest.fixture
def coarse_zone_sums(monkeypatch):
    """For a test that draws local spectra, or reads only their integrals."""
    monkeypatch.setattr("triqs_edf.analysis.real_axis.green.SUMMED", (1000, 400))


@pytest.fixture(scope="session")
def launcher():
    """The path of the mpirun that belongs to this Python."""
    found = shutil.which("mpirun", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    if found is None:
        pytest.skip("there is no mpirun; install the `mpi` extra")
    return found


@pytest.fixture(scope="session")
def mpirun(launcher):
    """mpirun(ranks, *arguments, cwd=...) runs this Python with the arguments, and gives the finished process."""
    open_mpi = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_btl": "self,sm",
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    environment = {**os.environ, **open_mpi}  # a copy from before any test has started MPI in this process

    def launch(ranks, *arguments, cwd=None, timeout=300):
        command = [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=timeout)

    return launch
