"""Reports: a run's results as a page, as tables, and as Matplotlib figures for notebooks."""

from .gap_plots import plot_cost_parts, plot_gaps, plot_learning, plot_suites, plot_sweeps
from .policy_plots import plot_losses, plot_orders, plot_paths
from .results import Results

__all__ = [
    "Results",
    "plot_cost_parts",
    "plot_gaps",
    "plot_learning",
    "plot_losses",
    "plot_orders",
    "plot_paths",
    "plot_suites",
    "plot_sweeps",
]
