"""The dynamics: the compiled kernel, its arrays, and the batch simulator around it."""

from .layout import COST_PARTS, Layout, layout_of
from .simulator import Simulator
from .state import State
from .what_if import admitted, play

__all__ = ["COST_PARTS", "Layout", "Simulator", "State", "admitted", "layout_of", "play"]
