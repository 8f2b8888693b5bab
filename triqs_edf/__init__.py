"""Nonlocal correlations on top of dynamical mean-field theory, without measuring a two-particle vertex.

The names in `__all__` are the public interface. Each is imported on first use, so that importing the
package, and `triqs-edf --help`, stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import analysis, interactions, lattices, plots
    from .archive import Archive, load
    from .driver import run
    from .errors import (
        ArchiveError,
        BasisWarning,
        CausalityWarning,
        ContinuationWarning,
        ConvergenceWarning,
        DataWarning,
        EdfError,
        EdfWarning,
        FiniteSizeWarning,
        InputError,
        MissingDependencyError,
        OrderingWarning,
        PhysicsError,
        Stopped,
    )
    from .external import extend
    from .impurity import ImpurityProblem, ImpuritySolution
    from .model import Model
    from .nonlocal_problem import LatticeProblem, LatticeSolution
    from .options import Option
    from .reading import read_gf, read_operator
    from .registry import plugin
    from .result import Result
    from .roles import ExtensionPlugin, Plugin, SolverPlugin, VertexPlugin
    from .scans import load_scan, scan
    from .triqs_interface.drop_in import Solver
    from .triqs_interface.solver_base import TriqsSolver
    from .vertices import SeparableVertex, Vertex

_MODULES = ("analysis", "interactions", "lattices", "plots")
_NAMES = {
    "archive": "Archive load",
    "driver": "run",
    "errors": "ArchiveError BasisWarning CausalityWarning ContinuationWarning ConvergenceWarning DataWarning "
    "EdfError EdfWarning FiniteSizeWarning InputError MissingDependencyError OrderingWarning PhysicsError Stopped",
    "external": "extend",
    "impurity": "ImpurityProblem ImpuritySolution",
    "model": "Model",
    "nonlocal_problem": "LatticeProblem LatticeSolution",
    "options": "Option",
    "reading": "read_gf read_operator",
    "registry": "plugin",
    "result": "Result",
    "roles": "ExtensionPlugin Plugin SolverPlugin VertexPlugin",
    "scans": "load_scan scan",
    "triqs_interface.drop_in": "Solver",
    "triqs_interface.solver_base": "TriqsSolver",
    "vertices": "SeparableVertex Vertex",
}
_HOME = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = [*_MODULES, *_HOME]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
