"""Plots in place of the paper's figures 2 to 10, 12, 13 and 15 to 17."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ....baselines.robust.budget import choose_budgets
from .contests import Contest
from .systems import ASSUMED_LAWS, BASE, TRUE_LAWS, station

Sweep = dict[float, dict[str, Contest]]

_LABELS = {
    "sd": "standard deviation of demand",
    "c": "unit cost c",
    "h": "holding cost h",
    "p": "shortage cost p",
}


def _grid(title: str, rows: int, **sharing: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, 0.6 + 3 * rows), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, 2, squeeze=False, **sharing)


def budgets() -> Figure:
    """Figures 2 and 3."""
    figure, panels = _grid("Budgets of uncertainty from algorithm 5.2", 2, sharey=True)
    for row, (varied, fixed) in zip(panels, (("p", "h"), ("h", "p")), strict=True):
        for axes, c in zip(row, (0.0, 1.0), strict=True):
            for value in (2.0, 6.0, 12.0, 24.0, 40.0):
                system = station("gamma", BASE["sd"], c, **{varied: value, fixed: 4.0})
                axes.plot(choose_budgets(system)[0], marker=".", label=f"{varied} = {value:g}")
            axes.set(title=f"c = {c:g}, {fixed} = 4", xlabel="period k", xticks=range(0, 20, 3))
        row[0].set_ylabel(r"$\Gamma_k$")
        row[0].legend()
    return figure


def gains(sweeps: dict[str, Sweep]) -> Figure:
    """Figures 4 and 6 to 8."""
    figure, panels = _grid("Cost saved by the robust policy against DP, with 95% intervals", 4)
    for row, (name, sweep) in zip(panels, sweeps.items(), strict=True):
        for axes, assumed in zip(row, ASSUMED_LAWS, strict=True):
            axes.axhline(0, color="grey", linewidth=0.8)
            for law in TRUE_LAWS:
                gain, error = np.transpose([found[law].gain(assumed) for found in sweep.values()])
                axes.errorbar(list(sweep), gain, error, marker=".", label=f"{law} demand")
            axes.set(title=f"DP on the {assumed} law", xlabel=_LABELS[name], ylabel="R (%)")
    panels[0, 0].legend()
    return figure


def fill_rates(sweeps: dict[str, Sweep]) -> Figure:
    """Figures 9 and 10."""
    figure, panels = _grid("Fill rates under gamma demand", 1, sharey=True)
    for axes, name in zip(panels[0], "hp", strict=True):
        values, found = list(sweeps[name]), [laws["gamma"] for laws in sweeps[name].values()]
        axes.plot(values, [contest.robust.fill_rate for contest in found], ".-", label="robust")
        for assumed in ASSUMED_LAWS:
            rates = [contest.rivals[assumed].fill_rate for contest in found]
            axes.plot(values, rates, ".--", label=f"DP on the {assumed} law")
        axes.set_xlabel(_LABELS[name])
    panels[0, 0].set_ylabel("fill rate")
    panels[0, 0].legend()
    return figure


def costs(cases: dict[str, tuple[str, Contest]]) -> Figure:
    """Figures 5, 12 and 16, from each system's rival and contest."""
    figure, panels = _grid("Costs of single paths under gamma demand", len(cases), sharex="row")
    for row, (name, (rival, contest)) in zip(panels, cases.items(), strict=True):
        bins = np.histogram_bin_edges([contest.costs(assumed) for assumed in ASSUMED_LAWS], 50)
        for axes, assumed in zip(row, ASSUMED_LAWS, strict=True):
            labels = "robust", f"{rival} on the {assumed} law"
            for sample, label in zip(contest.costs(assumed), labels, strict=True):
                _histogram(axes, sample, bins, label)
            axes.set(title=name, xlabel="total cost")
    return figure


def path_gains(rows: dict[str, dict[str, Contest]]) -> Figure:
    """Figures 13, 15 and 17, from each row's contests by label."""
    title = "Cost saved by the robust policy against the myopic one, path by path"
    figure, panels = _grid(title, len(rows), sharex="row")
    for row, (name, found) in zip(panels, rows.items(), strict=True):
        for axes, assumed in zip(row, ASSUMED_LAWS, strict=True):
            samples = {label: contest.path_gains(assumed) for label, contest in found.items()}
            bins = np.histogram_bin_edges(np.concatenate(list(samples.values())), 20)
            for label, sample in samples.items():
                _histogram(axes, sample, bins, label)
            axes.set(title=f"{name}; myopic on the {assumed} law", xlabel="r (%)")
    return figure


def _histogram(axes: Any, sample: Any, bins: Any, label: str) -> None:
    axes.stairs(np.histogram(sample, bins)[0] / len(sample), bins, label=label, linewidth=1.5)
    axes.set_ylabel("share of paths")
    axes.legend(fontsize="small")
