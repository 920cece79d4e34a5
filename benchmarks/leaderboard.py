"""Write docs/results.md from the stored results of the bundled configs.

Run folders given as arguments are stored first, each under its config's name.
"""

import json
import sys
from pathlib import Path

from restock.experiments import cells
from restock.experiments.reading import bundled_configs
from restock.experiments.report import Results
from restock.experiments.report.tables import markdown_table

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs/results.md"
MARK = "<!-- benchmarks/leaderboard.py writes what follows. -->\n"
KEPT = (
    *("experiment", "instance", "policy", "status", "cost", "ci95", "exact", "gap_percent"),
    *("gap_against", "reference", "seed_costs", "seed_sd"),
)
ORDER = (
    *("zipkin-ppo", "zipkin-pathwise", "zipkin-rollout", "backlog", "fixed-cost", "correlated"),
    *("warehouse-pathwise", "warehouse-ppo", "long-lead-times", "many-retailers", "seeds"),
    *("wrong-model", "restaurant"),
)


def store(folder):
    """Keep a run's rows, with the CPU seconds of its longest task in place of the wall time."""
    results = Results(folder)
    lines = []
    for row in results.rows:
        seconds = max(results.folder.outcome(task)["cpu_seconds"] for task in row["tasks"])
        lines.append(
            json.dumps({key: row[key] for key in KEPT} | {"cpu_seconds": round(seconds, 1)})
        )
    head = f'{{"format": 1, "versions": {json.dumps(results.run["versions"])}, "rows": [\n'
    (HERE / "results" / f"{results.name}.json").write_text(head + ",\n".join(lines) + "\n]}\n")


def gap(row):
    """A row's gap, with half its interval if it has one."""
    if row["status"] != "ok":
        return "failed"
    half_width = 100 * (row["ci95"][1] - row["cost"]) / row["reference"]
    return cells.percent(row["gap_percent"]) + f" ± {half_width:.2f}" * (half_width > 0)


def section(name):
    """A config's gaps by instance, then their mean and worst, and the longest time."""
    rows = json.loads((HERE / "results" / f"{name}.json").read_text())["rows"]
    rows = [row for row in rows if row["policy"] not in ("optimal", "hindsight base-stock")]
    policies = list(dict.fromkeys(row["policy"] for row in rows))
    instances = {}
    for row in rows:
        instances.setdefault(row["instance"], {})[row["policy"]] = row
    lines = [
        [instance, cells.figure(own[policies[0]]["reference"]), *(gap(own[p]) for p in policies)]
        for instance, own in instances.items()
    ]
    columns = [[row for row in rows if row["policy"] == policy] for policy in policies]
    gaps = [[row["gap_percent"] for row in column] for column in columns]
    if len(instances) > 1:
        lines.append(["Mean", "", *(cells.percent(sum(own) / len(own)) for own in gaps)])
        lines.append(["Worst", "", *(cells.percent(max(own)) for own in gaps)])
    seconds = (f"{max(row['cpu_seconds'] for row in column):.0f}" for column in columns)
    lines.append(["Longest run, CPU seconds", "", *seconds])
    against = " or ".join(dict.fromkeys(row["gap_against"] for row in rows))
    title = bundled_configs()[name].read_text().partition("\n")[0].removeprefix("# ")
    text = f"\n## {name}\n\n{title}\n\n{markdown_table(['instance', against, *policies], lines, 1)}"
    seeds = [
        [row["instance"], ", ".join(cells.percent(100 * (c / row["reference"] - 1)) for c in costs)]
        for row in rows
        if (costs := row["seed_costs"])
    ]
    return text + (
        "\n" + markdown_table(["instance", "gap of each seed"], seeds, 1) if seeds else ""
    )


def page():
    """The page's own introduction, followed by a section for each stored config."""
    stored = [name for name in ORDER if (HERE / "results" / f"{name}.json").exists()]
    return PAGE.read_text("utf-8").partition(MARK)[0] + MARK + "".join(map(section, stored))


if __name__ == "__main__":
    for folder in sys.argv[1:]:
        store(folder)
    PAGE.write_text(page(), "utf-8")
