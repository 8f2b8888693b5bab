"""Running an example that needs arguments."""

import runpy
import sys

import pytest

from support import EXAMPLES


def example(name, *arguments):
    """Its variables, once it has run."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(EXAMPLES / name))
