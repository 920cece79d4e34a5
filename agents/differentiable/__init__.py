"""The simulator's twin in PyTorch, whose costs have gradients with respect to the orders."""

from .features import TWINS
from .features.twin import FeatureTwin
from .simulator import DifferentiableSimulator

__all__ = ["TWINS", "DifferentiableSimulator", "FeatureTwin"]
