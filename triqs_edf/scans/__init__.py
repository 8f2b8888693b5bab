"""A series of runs, each started from the one before, into one archive and one CSV file."""

from .critical import critical_temperature
from .running import scan
from .storage import load_scan
from .table import Scan

__all__ = ["Scan", "critical_temperature", "load_scan", "scan"]
