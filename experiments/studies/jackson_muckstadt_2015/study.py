"""Tables 3 to 9 of Jackson & Muckstadt (2015), with the true optimum where there is one."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from ....baselines import Solution, solve
from ....baselines.allocation import jackson_muckstadt, pooling_metrics, rebalance_bound
from ....baselines.allocation.metrics import Estimate, PoolingMetrics
from ....baselines.allocation.robust import RobustAllocation
from ....envs import InputError, System, progress
from ....envs.simulation.sampling import MAX_PATHS
from ....envs.validation import checked, is_list, whole
from ..study import Findings, Study, Table
from .cases import EXPERIMENTS, published

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DELTA = 2.0  # wherever a table gives none
_UNKNOWN = Estimate(math.nan, math.nan)  # a capture, if too few cycles show no gain from pooling
_KINDS = ("capture", "fill")
_COLUMNS = {
    "capture": "robust",
    "terminal_capture": "terminal",
    "ship_mean_capture": "ship_mean",
    "ship_mean_terminal_capture": "its_terminal",
    "rebalance_fill_rate": "rebalance",
    "ship_all_fill_rate": "ship_all",
    "fill_rate": "robust",
}


def _table_numbers(value: Any) -> tuple[int, ...]:
    numbers = {whole(item, 3, 9) for item in (value if is_list(value) else [value])}
    if not numbers:
        raise InputError("is empty; list some of the tables 3 to 9")
    return tuple(sorted(numbers))


@dataclass(frozen=True)
class _Result:
    """One row of one table. `figures` and `printed` have the same names."""

    table: int
    settings: dict[str, float]
    system: System
    robust: PoolingMetrics
    figures: dict[str, Estimate]
    printed: dict[str, list[float]]
    bound: float
    optimum: Solution | None
    optimal_capture: float | None

    @property
    def label(self) -> str:
        return ", ".join(
            f"{key.replace('_', ' ')} {value:g}" for key, value in self.settings.items()
        )

    def difference(self, name: str) -> float:
        return abs(self.figures[name].value - self.printed[name][0])

    def agrees(self, name: str) -> bool:
        """Whether the intervals overlap, allowing for the printed figure's rounding."""
        rounding = 0.05 if "capture" in name else 0.005
        slack = self.figures[name].half_width + self.printed[name][1] + rounding
        return self.difference(name) <= slack


class JacksonMuckstadt2015(Study):
    """Robust allocation of a fixed stock: tables 3-9, and the two-period optimum.

    Attributes:
        tables: Which of the paper's tables to compute.
        cycles: Simulated runs through the horizon, for each row.
    """

    tables: Annotated[tuple[int, ...], checked(_table_numbers)] = (3, 4, 5, 6, 7, 8, 9)
    cycles: Annotated[int, checked(whole, 100, MAX_PATHS)] = 10_000

    def run(self) -> Findings:
        rows = [
            (table, settings, printed)
            for table in self.tables
            if table in EXPERIMENTS
            for settings, printed in zip(EXPERIMENTS[table].rows, published(table), strict=True)
        ]
        results: list[_Result] = []
        with progress.task("Jackson & Muckstadt") as update:
            for row in rows:
                results.append(self._measure(*row))
                update(len(results) / len(rows))
        tables, remarks = [], []
        for number in self.tables:
            own = [result for result in results if result.table == number]
            tables += [_comparison(number, own, kind) for kind in _KINDS] if own else [_retailers()]
            remarks += [_agreement(number, own)] if own else []
        if unequal := [result for result in results if result.table >= 8]:
            table, remark = _other_rebalance(unequal)
            tables, remarks = [*tables, table], [*remarks, remark]
        remarks += [self._other_delta(r) for r in results if r.table == 8 and _factor(r) != _DELTA]
        if solved := [result for result in results if result.optimum]:
            table, remark = _optima(solved)
            tables, remarks = [*tables, table], [*remarks, remark]
        by_cv = [result for result in results if "cv" in result.settings]
        return Findings(tables, {"capture": _figure(by_cv)} if by_cv else {}, remarks)

    def _metrics(self, system: System, policy: Any) -> PoolingMetrics:
        return pooling_metrics(system, policy, cycles=self.cycles, seed=self.seed)

    def _measure(self, table: int, settings: dict[str, float], printed: dict[str, Any]) -> _Result:
        keys: dict[str, Any] = EXPERIMENTS[table].fixed | settings
        delta = keys.pop("delta", _DELTA)
        system = jackson_muckstadt(**keys)
        robust = self._metrics(system, RobustAllocation(system, delta=delta))
        measured = vars(robust).copy()
        if "ship_mean_capture" in printed:
            mean = self._metrics(system, "ship-mean")
            measured |= {f"ship_mean_{name}": value for name, value in vars(mean).items()}
        figures = {name: measured[name] or _UNKNOWN for name in printed}
        optimum = solve(system) if system.horizon == 2 else None
        best = (
            (self._metrics(system, optimum.policy).capture or _UNKNOWN).value if optimum else None
        )
        bound = rebalance_bound(system)
        return _Result(table, settings, system, robust, figures, printed, bound, optimum, best)

    def _other_delta(self, result: _Result) -> str:
        policy = RobustAllocation(result.system, delta=_factor(result))
        other = self._metrics(result.system, policy).capture or _UNKNOWN
        return (
            f"Table 8 does not state delta. At {result.label} the capture is "
            f"{result.figures['capture'].value:.1f} with delta = {_DELTA:g}, as tabled here, and "
            f"{other.value:.1f} with delta = {_factor(result):g}; printed: "
            f"{result.printed['capture'][0]:g}."
        )


def _factor(result: _Result) -> float:
    return result.settings["safety_factor"]


def _comparison(number: int, results: list[_Result], kind: str) -> Table:
    """The captures or the fill rates of one of the paper's tables."""
    rows = []
    for result in results:
        row: dict[str, Any] = dict(result.settings)
        for name, figure in result.figures.items():
            if kind in name:
                column = _COLUMNS[name]
                row[column] = figure.value
                if name == "capture" and number != 8:  # too wide; see `_other_rebalance`
                    row["half_width"] = figure.half_width
                row[f"published_{column}"] = result.printed[name][0]
        rows.append(row)
    what = "capture" if kind == "capture" else "terminal fill rates"
    title = f"Table {number}, {what} (%): {EXPERIMENTS[number].title}"
    return Table(f"table-{number}-{kind}", title, rows, decimals=1 if kind == "capture" else 2)


def _retailers() -> Table:
    keys: dict[str, Any] = EXPERIMENTS[8].fixed | {"periods": 1, "days_per_period": 1}
    demands = [demand.to_table() for demand in jackson_muckstadt(**keys).demands]
    rows = [
        {
            "retailer": i + 1,
            "daily_mean": demand["mean"],
            "published_daily_mean": printed["daily_mean"],
            "cv": demand["sd"] / demand["mean"],
            "published_cv": printed["cv"],
        }
        for i, (demand, printed) in enumerate(zip(demands, published(7), strict=True))
    ]
    return Table("table-7", "Table 7: the daily demand of table 8's retailers", rows)


def _agreement(number: int, results: list[_Result]) -> str:
    cells = [(result, name) for result in results for name in result.figures]
    capture, fill = (
        max(result.difference(name) for result, name in cells if kind in name) for kind in _KINDS
    )
    apart = [
        f"{name.replace('_', ' ')} at {result.label}"
        for result, name in cells
        if not result.agrees(name)
    ]
    return (
        f"Table {number}: at most {capture:.1f} points of capture and {fill:.2f} of fill rate from "
        f"the printed figures; {len(cells) - len(apart)} of {len(cells)} intervals overlap theirs"
        + (f" (not: {'; '.join(apart)})." if apart else ".")
    )


def _other_rebalance(results: list[_Result]) -> tuple[Table, str]:
    """If Rebalance starts as ship-all does, their first periods cancel in the gain."""
    rows: list[dict[str, Any]] = []
    for result in results:
        gain, last_gain = result.robust.gain.value, result.robust.terminal_gain.value
        for name, policy in (("capture", "robust-allocation"), ("ship_mean_capture", "ship-mean")):
            if name in result.figures:
                ours, (printed, half_width) = result.figures[name], result.printed[name]
                rows.append(
                    {
                        "case": f"table {result.table}, {result.label}",
                        "policy": policy,
                        "capture": ours.value,
                        "half_width": ours.half_width,
                        "with_weaker_rebalance": ours.value * gain / (last_gain or math.nan),
                        "published": printed,
                        "published_half_width": half_width,
                    }
                )
    before, after = (
        sum(abs(row[column] - row["published"]) <= row["published_half_width"] for row in rows)
        for column in ("capture", "with_weaker_rebalance")
    )
    remark = (
        f"With unequal retailers, {before} of {len(rows)} captures lie in the printed intervals, "
        f"and {after} do if Rebalance's first allocation is that of ship-all, not the myopic one."
    )
    title = "Unequal retailers: capture if Rebalance made ship-all's first allocation"
    return Table("weaker-rebalance", title, rows, decimals=1), remark


def _optima(results: list[_Result]) -> tuple[Table, str]:
    rows: list[dict[str, Any]] = []
    for result in results:
        assert result.optimum is not None
        rows.append(
            {
                "case": f"table {result.table}, {result.label}",
                "rebalance_bound": result.bound,
                "optimum": result.optimum.cost,
                "exact": result.optimum.exact,
                "optimal_capture": result.optimal_capture,
                "robust_capture": result.figures["capture"].value,
            }
        )
    best = [row["optimal_capture"] for row in rows]
    behind = [row["optimal_capture"] - row["robust_capture"] for row in rows]
    remark = (
        f"The optimal policy itself captures {min(best):.0f}% to {max(best):.0f}% of the gap to "
        f"Rebalance; the robust one is {min(behind):.1f} to {max(behind):.1f} points behind it."
    )
    return Table("optimum", "Two periods: the least expected backorders", rows, decimals=3), remark


def _figure(results: list[_Result]) -> "Figure":
    from matplotlib.figure import Figure

    numbers = sorted({result.table for result in results})
    figure = Figure(figsize=(0.5 + 4 * len(numbers), 3.8), layout="constrained")
    panels = figure.subplots(1, len(numbers), sharey=True, squeeze=False)[0]
    for number, axes in zip(numbers, panels, strict=True):
        own = [result for result in results if result.table == number]
        cvs = [result.settings["cv"] for result in own]
        axes.plot(cvs, [result.figures["capture"].value for result in own], label="robust")
        printed, widths = zip(*(result.printed["capture"] for result in own), strict=True)
        axes.errorbar(cvs, printed, widths, fmt="k.", capsize=3, label="robust, published")
        if own[0].optimum:
            axes.plot(cvs, [result.optimal_capture or 0 for result in own], label="optimal")
        axes.set_title(f"Table {number}: {EXPERIMENTS[number].title.partition(', ')[2]}")
        axes.set(xlabel="coefficient of variation of daily demand", ylim=(0, 102))
    panels[0].set_ylabel("capture (%)")
    panels[0].legend(loc="lower left")
    return figure
