"""The dynamics: the compiled kernel, its arrays, and the batch simulator around it."""

from .layout import COST_PARTS
from .state import State

__all__ = ["COST_PARTS", "State"]
