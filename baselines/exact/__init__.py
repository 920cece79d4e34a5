"""Exact grades for any policy: its cost, where it loses it, and the system as a Markov process."""

from .evaluation import evaluate

__all__ = ["evaluate"]
