"""Chapter 4's tables, figure and remarks, from the measured cases."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

from matplotlib.figure import Figure

from ..study import Findings, Table
from .cases import HORIZONS, RULES, Outcome

_LABELS = {
    "TLRP": "truncated rule",
    "LRP": "linear rule",
    "SRP": "static rule",
    "MP": "myopic",
    "BSP": "history-blind base stock",
}
_SIDE_TABLES = {
    "4.5": ("deviations", "with and without (plain) directional deviations", ("alpha", "b/h")),
    "4.6": ("variability", "as the shocks' half-width (spread) grows", ("alpha", "spread")),
    "4.7": ("two-point", "under demand that is 0 with probability `spread`", ("T", "spread")),
}
# What is compared with print, and the difference in percent beyond which a row is named.
_COMPARISONS = (
    ("Bounds", ("Z_TLRP", "Z_LRP", "Z_SRP", "Z_plain"), 0.3),
    ("Simulated costs of the truncated rule", ("TLRP", "plain"), 2.0),
    ("Optima", ("OPT",), 1.5),
    ("Myopic costs", ("MP",), 2.0),
    ("History-blind costs", ("BSP",), 2.0),
)
_INTERVALS = 2  # half-widths of a 95% interval that count as sampling error, over many checks
_SOLVER_ERROR = 1e-5


def findings(outcomes: list[Outcome]) -> Findings:
    """Our figures beside the printed ones."""
    main = [outcome for outcome in outcomes if outcome.case.table in HORIZONS]
    graded = [outcome for outcome in main if "OPT" in outcome.figures]
    keys = ("T", "alpha", "b/h")
    bounds = [
        _row(outcome, keys, (f"Z_{name}" for name in RULES)) | {"seconds": outcome.seconds}
        for outcome in main
    ]
    costs = [_row(outcome, keys, ("OPT", "TLRP", "MP", "BSP")) for outcome in main]
    ratios = [_row(outcome, keys, (f"{name}/OPT" for name in RULES)) for outcome in graded]
    tables = [
        Table("bounds", "Tables 4.1-4.4: bounds of the truncated, linear and static rules", bounds),
        Table("costs", "Tables 4.1-4.4: optimum; truncated rule, myopic, history-blind", costs),
        Table("ratios", "Tables 4.1-4.4: the rules' simulated costs over the optimum", ratios),
    ]
    for number, (name, title, labels) in _SIDE_TABLES.items():
        columns = ("OPT", "TLRP", "plain", "Z_TLRP", "Z_plain")
        rows = [_row(item, labels, columns) for item in outcomes if item.case.table == number]
        tables.append(Table(name, f"Table {number}: the truncated rule {title}", rows))
    remarks = [remark for check in _COMPARISONS for remark in _compare(outcomes, *check)]
    if errors := [o.errors["OPT"] / o.figures["OPT"] for o in outcomes if "OPT" in o.errors]:
        remarks.append(f"Our optima come from a grid, and are good to {100 * max(errors):.2g}%.")
    remarks += _check_order(outcomes)
    if graded:
        worst = (
            f"{label} {max(_gap(o, name) for o in graded):.1f}%" for name, label in _LABELS.items()
        )
        remarks.append(f"Largest gaps to the optimum in tables 4.1-4.4: {', '.join(worst)}.")
    figures = {"gaps": _plot(graded)} if graded else {}
    return Findings([table for table in tables if table.rows], figures, remarks)


def _row(outcome: Outcome, keys: Iterable[str], columns: Iterable[str]) -> dict[str, Any]:
    row = {key: outcome.case.keys[key] for key in keys}
    row |= {"alpha": float(row["alpha"])} if "alpha" in row else {}
    ours, published = outcome.figures, outcome.case.published
    for column in columns:
        name, _, reference = column.partition("/")
        if name in ours:
            row[column] = ours[name] / ours[reference] if reference else ours[name]
            row[f"published_{column}"] = published[column]
    return row


def _compare(
    outcomes: list[Outcome], what: str, columns: tuple[str, ...], limit: float
) -> Iterator[str]:
    differences, misses = [], []
    for outcome in outcomes:
        for column in (column for column in columns if column in outcome.figures):
            ours, published = outcome.figures[column], outcome.case.published[column]
            if (difference := 100 * abs(ours / published - 1)) <= limit:
                differences.append(difference)
            else:
                misses.append(f"  {outcome.case}: {column} is {ours:.1f}, printed {published:g}")
    if differences or misses:
        share = f"{len(differences)} of {len(differences) + len(misses)}"
        worst = f" (at most {max(differences):.2f}%)" if differences else ""
        ending = ". The others:" if misses else "."
        yield f"{what}: {share} are within {limit:g}% of the printed ones{worst}{ending}"
        yield from misses


def _check_order(outcomes: list[Outcome]) -> Iterator[str]:
    """Check the chains of inequalities that theorems 2, 3 and 5 promise."""
    chains: dict[str, list[tuple[str, ...]]] = {
        "optimum <= simulated cost <= bound": [
            ("OPT", name, f"Z_{name}") for name in (*_LABELS, "plain")
        ],
        "truncated <= linear <= static bound": [tuple(f"Z_{name}" for name in RULES)],
    }
    for claim, links in chains.items():
        checked, broken = 0, []
        for outcome in outcomes:
            figures, errors = outcome.figures, outcome.errors
            for low, high in (pair for chain in links for pair in pairwise(chain)):
                if low in figures and high in figures:
                    checked += 1
                    slack = _INTERVALS * (errors.get(low, 0) + errors.get(high, 0))
                    if figures[low] > figures[high] * (1 + _SOLVER_ERROR) + slack:
                        broken.append(f"  {outcome.case}: {low} is above {high}")
        if checked:
            held = f"{checked - len(broken)} of {checked} inequalities hold"
            yield f"Within sampling and solver error, {claim}: {held}."
            yield from broken


def _gap(outcome: Outcome, name: str) -> float:
    return 100 * (outcome.figures[name] / outcome.figures["OPT"] - 1)


def _plot(outcomes: list[Outcome]) -> Figure:
    horizons = sorted({outcome.case.horizon for outcome in outcomes})
    ratio = max(outcome.case.ratio for outcome in outcomes)
    figure = Figure(figsize=(1.5 + 3.5 * len(horizons), 3.8), layout="constrained")
    panels = figure.subplots(1, len(horizons), sharey=True, squeeze=False)[0]
    for axes, horizon in zip(panels, horizons, strict=True):
        shown = [o for o in outcomes if (o.case.horizon, o.case.ratio) == (horizon, ratio)]
        for name, label in _LABELS.items():
            gaps = [_gap(outcome, name) for outcome in shown]
            axes.plot([outcome.case.alpha for outcome in shown], gaps, marker="o", label=label)
        axes.set(title=f"T = {horizon}, b/h = {ratio}", xlabel="alpha (1 is a random walk)")
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("cost above the optimum (%)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
