"""Chapter 6: ordering for a fill rate from few samples (table 6.1), and the electricity example."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from ....baselines.robust.fill_rate import DemandFamily, best_orders
from ....envs import progress, streams
from ....envs.arrays import Floats
from ..study import Findings, Table
from .printed import printed, printed_row

_SHAPES, _SIZES, _TARGETS = ((1, 1), (2, 2), (1, 2), (2, 1)), (20, 60), (0.85, 0.95)
_LOW, _HIGH = 1.0, 100.0  # the range of the thesis's other tests; table 6.1's is not legible
_PLANTS = ("Barry", "Gorgas")
_BINS, _MEDIAN_MARGIN = 10, 0.1


def small_samples(seed: int, repeats: int) -> Findings:
    """How far orders from samples of a beta law miss their target, and how far they pass it."""
    rows = []
    with progress.task("table 6.1") as update:
        settings = list(product(_SIZES, _SHAPES))
        for done, (size, (a, b)) in enumerate(settings):
            random = np.random.default_rng(streams.derive_seed(seed, "table 6.1", size, a, b))
            samples = _LOW + (_HIGH - _LOW) * random.beta(a, b, (repeats, size))
            orders = np.array([_orders(sample) for sample in samples])
            reached = np.interp(orders, *_beta_fill_rates(a, b))
            rows += [_row(size, a, b, target, reached[:, i]) for i, target in enumerate(_TARGETS)]
            update((done + 1) / len(settings))
    rows.sort(key=lambda row: (row["n"], row["target"]))

    def count(less: str, more: str) -> str:
        ours, theirs = (
            sum(row[prefix + less] < row[prefix + more] for row in rows)
            for prefix in ("", "published_")
        )
        return f"{ours} of {len(rows)} cases (printed: {theirs})"

    remark = (
        f"Table 6.1: the robust order falls less short of its target than the sample's own in "
        f"{count('under_robust', 'under_sample')}, and passes it by more in "
        f"{count('over_sample', 'over_robust')}."
    )
    tables = [
        Table(
            f"{side}-target",
            f"Table 6.1: mean fill rate {side} the target, in percentage points",
            [{key: cell for key, cell in row.items() if other not in key} for row in rows],
        )
        for side, other in (("under", "over"), ("over", "under"))
    ]
    return Findings(tables, remarks=[remark])


def _orders(sample: Floats) -> list[tuple[float, float]]:
    """For each target, the order that meets it on the sample, and the robust one."""
    family = DemandFamily.from_samples(sample)
    corners = np.concatenate([[0.0], np.sort(sample)])  # between them the fill rate is linear
    rates = np.minimum(corners[:, None] / sample, 1).mean(axis=1)
    return [(np.interp(target, rates, corners), family.order_for(target)) for target in _TARGETS]


def _beta_fill_rates(a: float, b: float) -> tuple[Floats, Floats]:
    """A grid of stocks, and their fill rates under the scaled beta law."""
    demands = _LOW + (_HIGH - _LOW) * special.betaincinv(a, b, (np.arange(4000) + 0.5) / 4000)
    stocks = np.linspace(0, _HIGH, 501)
    return stocks, np.minimum(stocks[:, None] / demands, 1).mean(axis=1)


def _row(size: int, a: int, b: int, target: float, reached: Floats) -> dict[str, Any]:
    published = printed_row("table-6.1", {"n": size, "target": target, "a": a, "b": b})
    row = {"law": f"beta({a}, {b})", "n": size, "target": target}
    for side, sign in (("under", -1), ("over", 1)):
        means = np.maximum(sign * (reached - target), 0).mean(axis=0)
        for method, mean in zip(("sample", "robust"), means, strict=True):
            name = f"{side}_{method}"
            row |= {name: 100 * float(mean), f"published_{name}": 100 * published[name]}
    return row


def electricity() -> Findings:
    """Share a budget between two power plants, for the best worst-case aggregate fill rate."""
    demands = np.array([[row[plant] for row in printed("electricity")] for plant in _PLANTS])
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
    rows: list[dict[str, Any]] = [{"statistic": name.replace("_", " ")} for name in names]
    for i, (plant, data, family) in enumerate(zip(_PLANTS, demands, families, strict=True)):
        ours = data.mean(), np.median(data), data.var(ddof=1), family.low, family.high
        for row, name, value in zip(rows, names, (*ours, *family.density), strict=True):
            row |= {plant: float(value), f"published_{plant}": printed("table-6.2")[i][name]}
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
