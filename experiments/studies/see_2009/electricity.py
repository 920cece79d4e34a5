"""Section 6.3: a budget shared between two power plants."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ....baselines.robust.fill_rate import DemandFamily, best_orders
from ....envs.arrays import Floats
from ..published import read_csv
from ..study import Findings, Table

_PLANTS = ("Barry", "Gorgas")
_BINS, _MEDIAN_MARGIN = 10, 0.1


def findings() -> Findings:
    """Share a budget between two power plants, for the best worst-case aggregate fill rate."""
    months = read_csv(__package__, "electricity.csv")
    demands = np.array([[month[plant] for month in months] for plant in _PLANTS])
    families = [
        DemandFamily.from_samples(row, bins=_BINS, median_margin=_MEDIAN_MARGIN) for row in demands
    ]
    weights = demands.mean(axis=1) / demands.mean(axis=1).sum()
    rows = []
    for budget in range(0, int(demands.max(axis=1).sum()) + 10, 10):
        plan = best_orders(families, budget=budget, weights=weights)
        best = [family.upper_bound(x) for family, x in zip(families, plan.orders, strict=True)]
        observed = np.minimum(np.array(plan.orders)[:, None] / demands, 1).mean(axis=1)
        rows.append(
            {"budget": budget, **dict(zip(_PLANTS, plan.orders, strict=True))}
            | {"lower_bound": plan.aggregate_fill_rate, "on_the_data": float(weights @ observed)}
            | {"upper_bound": float(weights @ best)}
        )
    inside = sum(
        r["lower_bound"] - 1e-9 <= r["on_the_data"] <= r["upper_bound"] + 1e-9 for r in rows
    )
    widest = max(row["upper_bound"] - row["lower_bound"] for row in rows)
    remark = (
        f"Electricity: the aggregate fill rate on the data lies between the bounds at {inside} of "
        f"{len(rows)} budgets; the bounds are at most {100 * widest:.1f} points apart."
    )
    statistics = _statistics(demands, families)
    tables = [
        Table("electricity-data", f"Table 6.2, with histograms of {_BINS} bins", statistics, 3),
        Table("electricity", "Section 6.3: orders and aggregate fill rate by budget", rows, 3),
    ]
    return Findings(tables, {"electricity": _plot(families, rows)}, [remark])


def _statistics(demands: Floats, families: list[DemandFamily]) -> list[dict[str, Any]]:
    names = ("mean", "median", "variance", "low", "high", "least_density", "most_density")
    published = read_csv(__package__, "table-6.2.csv")
    rows: list[dict[str, Any]] = [{"statistic": name.replace("_", " ")} for name in names]
    for i, (plant, data, family) in enumerate(zip(_PLANTS, demands, families, strict=True)):
        ours = data.mean(), np.median(data), data.var(ddof=1), family.low, family.high
        for row, name, value in zip(rows, names, (*ours, *family.density), strict=True):
            row |= {plant: float(value), f"published_{plant}": published[i][name]}
    return rows


def _plot(families: list[DemandFamily], rows: list[dict[str, Any]]) -> Figure:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    *panels, last = figure.subplots(1, 3, sharey=True)
    for axes, plant, family in zip(panels, _PLANTS, families, strict=True):
        stocks = np.linspace(0, family.high, 200)
        for shown, label, colour in (
            (family.replace(median=None), "bounds without the median", "lightgrey"),
            (family, "bounds with the median", "tab:blue"),
        ):
            bounds = shown.lower_bound(stocks), shown.upper_bound(stocks)
            axes.fill_between(stocks, *bounds, color=colour, alpha=0.7, label=label)
        axes.set(title=plant, xlabel="order (10,000 MWh)")
    budgets, lower, observed, upper = (
        [row[name] for row in rows]
        for name in ("budget", "lower_bound", "on_the_data", "upper_bound")
    )
    last.fill_between(budgets, lower, upper, color="tab:blue", alpha=0.7)
    last.plot(budgets, observed, color="black", label="on the data")
    last.set(title="Both, with the budget best shared", xlabel="budget (10,000 MWh)")
    panels[0].set_ylabel("expected fill rate")
    for axes in (panels[0], last):
        axes.legend(loc="lower right")
    return figure
