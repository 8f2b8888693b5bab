"""The forms in which a local two-particle vertex passes from a vertex plugin to an extension."""

from .base import Vertex
from .separable import SeparableVertex

__all__ = ["SeparableVertex", "Vertex"]
