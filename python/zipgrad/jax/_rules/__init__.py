"""How each first-order primitive becomes nodes."""

from . import arithmetic, indexing, linalg, reductions, shapes
from .table import RULES

__all__ = ["RULES", "arithmetic", "indexing", "linalg", "reductions", "shapes"]
