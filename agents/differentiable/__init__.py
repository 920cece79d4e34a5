"""The simulator's twin in PyTorch, whose costs have gradients with respect to the orders."""

from .simulator import DifferentiableSimulator

__all__ = ["DifferentiableSimulator"]
