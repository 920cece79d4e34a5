"""Systems: frozen descriptions of an inventory problem."""

from .instances import INSTANCES
from .making import make_system
from .node import Node
from .system import System

__all__ = ["INSTANCES", "Node", "System", "make_system"]
