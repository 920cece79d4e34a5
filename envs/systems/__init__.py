"""Systems: frozen descriptions of an inventory problem."""

from .instances import INSTANCES, SUITES
from .making import changed_system, make_system
from .node import Disruption, Node, RandomYield
from .shapes import kinds_of, system_table
from .system import System

__all__ = [
    "INSTANCES",
    "SUITES",
    "Disruption",
    "Node",
    "RandomYield",
    "System",
    "changed_system",
    "kinds_of",
    "make_system",
    "system_table",
]
