"""A model and its DMFT solution, put together from the archive of another program."""

from .dmft import Dmft, read_dmft

__all__ = ["Dmft", "read_dmft"]
