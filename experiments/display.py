"""What the command line shows: tables on stdout, and progress on stderr."""

import itertools
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ..baselines import Solution
from ..envs import State, progress
from ..envs.dynamics import admitted
from ..envs.simulation import Paths
from ..envs.streams import draw_keys
from .grading import Row
from .studies import Findings

_CRITERIA = {
    "average": "average cost per period",
    "discounted": "discounted cost",
    "total": "total cost",
}


def console(stderr: bool = False) -> Console:
    """A console on which text stays text, and which wraps nothing when piped."""
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = 10_000
    return made


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show the work within: as bars on a terminal, and otherwise as a line for each main step."""
    errors = console(stderr=True)
    open_tasks: list[TaskID] = []
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    bars = Progress(
        *columns,
        console=errors,
        transient=True,
        disable=not errors.is_terminal,
        redirect_stdout=False,
    )

    @contextmanager
    def display(description: str) -> Iterator[progress.Update]:
        task = bars.add_task("  " * len(open_tasks) + description, total=None)
        if not open_tasks and not errors.is_terminal:
            errors.print(f"{description} ...")
        open_tasks.append(task)
        shown = 0.0

        def update(share: float) -> None:
            nonlocal shown
            if time.monotonic() - shown > (0.1 if errors.is_terminal else 30):
                if shown and not errors.is_terminal:
                    errors.print(f"  {description}: {share:.0%}")
                bars.update(task, total=1, completed=min(share, 0.999))
                shown = time.monotonic()

        try:
            yield update
        finally:
            bars.remove_task(open_tasks.pop())

    with bars, progress.showing(display):
        yield


def print_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
) -> None:
    """A table whose first `text_columns` columns are aligned left, and the others right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for i, heading in enumerate(headings):
        table.add_column(
            Text(heading), justify="left" if i < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console().print(title, table, "", sep="\n")


def print_results(rows: list[Row]) -> None:
    """A table for each instance, then the rows' notes."""
    for instance in dict.fromkeys(row["instance"] for row in rows):
        own = [row for row in rows if row["instance"] == instance]
        against = own[0]["gap_against"] or "nothing"
        title = f"{instance}: gaps against the {against}"
        if own[0]["reference"] is not None:
            title += f", {_figure(own[0]['reference'])}"
        headings = ("policy", "cost", "95% interval", "gap", "fill rate", "graded", "seconds")
        print_table(title, headings, map(_cells, own))
        for row in own:
            if row["note"]:
                console().print(f"{row['policy']}: {row['note']}")


def _cells(row: Row) -> list[str]:
    seconds = f"{row['seconds']:.1f}"
    if row["status"] != "ok":
        return [row["policy"], "unbounded" if row["unbounded"] else "failed", *[""] * 4, seconds]
    low, high = row["ci95"]
    graded = "exactly" if row["exact"] else "simulated"
    if not row["exact"] and row["kind"] == "optimal" and row["cost"] == row["reference"]:
        graded = "on a grid"
    return [
        row["policy"],
        _figure(row["cost"]),
        f"{_figure(low)} to {_figure(high)}" if high > low else "",
        "" if row["gap_percent"] is None else f"{row['gap_percent']:z.2f}%",
        f"{row['fill_rate']:.1%}",
        graded + (f", {len(row['seed_costs'])} seeds" if row["seed_costs"] else ""),
        seconds,
    ]


def _figure(cost: float) -> str:
    return f"{cost:,.4f}" if abs(cost) < 100 else f"{cost:,.2f}"


def print_findings(findings: Findings) -> None:
    """A study's tables, then its remarks."""
    for table in findings.tables:
        cells = [[row.get(column) for column in table.columns] for row in table.rows]
        leading = itertools.takewhile(lambda cell: isinstance(cell, str), cells[0] if cells else ())
        rows = ([_cell(cell, table.decimals) for cell in row] for row in cells)
        headings = [column.replace("_", " ") for column in table.columns]
        print_table(table.title, headings, rows, text_columns=len(list(leading)))
    for remark in findings.remarks:
        console().print(remark)


def _cell(value: Any, decimals: int) -> str:
    if isinstance(value, float):
        return f"{value:z,.{decimals}f}"
    return "" if value is None else _short(value)


def print_solution(name: str, solution: Solution) -> None:
    """The optimum, how it was found, and its policy."""
    system = solution.system
    cost = "unknown" if solution.cost is None else _figure(solution.cost)
    upper = "" if solution.upper is None else f" to {solution.upper:.8g}"
    lines = {
        f"optimal {_CRITERIA[system.criterion]}": cost + " (exact)" * solution.exact,
        "brackets" if upper else "lower bound": f"{solution.lower:.8g}{upper}",
        "method": solution.method,
        "work": f"{solution.states:,} states, {solution.iterations:,} sweeps",
        "seconds": round(solution.seconds, 2),
        "note": solution.note,
        **(solution.policy.parameters if solution.policy else {}),
    }
    console().print(name)
    for label, value in lines.items():
        if value is not None:
            console().print(f"  {label.replace('_', ' ')}: {_short(value)}")
    if solution.policy is not None:
        console().print()
        _print_decisions(solution)


def _short(value: Any) -> str:
    if isinstance(value, list):
        return "[" + ", ".join(map(_short, value[:60])) + ", ..." * (len(value) > 60) + "]"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _print_decisions(solution: Solution, most: int = 12) -> None:
    """The policy's orders in the states that it meets most often."""
    system, policy = solution.system, solution.policy
    assert policy is not None
    run = Paths(system, policy, draw_keys(0, 2000))
    run.run(system.horizon // 2 if system.horizon else 200)
    state: State = run.simulator.state
    table = np.vstack([state.stock, state.signals, admitted(state, policy.checked_orders(state))])
    distinct, counts = np.unique(table.T.round(2), axis=0, return_counts=True)
    chosen = np.argsort(-counts, kind="stable")[:most]
    if not system.whole_units:
        chosen = np.unique(np.linspace(0, len(distinct) - 1, most).astype(int))
    labels = state.layout.stock_labels() + state.layout.signal_labels
    labels += [f"{node.name}.order" for node in system.nodes]
    if system.is_single_stage:
        labels = [label.rpartition(".")[2] for label in labels]
    when = f" of period {state.period}" if system.horizon else ""
    rows = ([f"{value:zg}" for value in distinct[i]] for i in sorted(chosen))
    print_table(f"Optimal orders in typical states{when}", labels, rows, text_columns=0)
