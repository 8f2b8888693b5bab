"""Archives: results and checkpoints in TRIQS's HDF5 layout. doc/archive.md describes the format."""

from .format import describe_job
from .store import Archive, load

__all__ = ["Archive", "describe_job", "load"]
