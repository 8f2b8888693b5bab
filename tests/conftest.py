from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data that lies beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "public").is_dir():
        pytest.skip("the reference data folder ../shared is absent")
    return folder
