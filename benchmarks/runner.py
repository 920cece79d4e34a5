"""How the runner's time and memory grow with its tasks, and the reader's with a file's rows."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import cpu_seconds, peak_megabytes, print_head, print_row

from restock.envs import make_demand
from restock.experiments import run

LABELS = {"tasks": "A run of {:,} small tasks", "rows": "Reading a CSV file of {:,} rows"}


def tasks(count, folder):
    """Run `count` small tasks: a tenth solve an instance, and the others grade a level on it."""
    config = {
        "system": {"instance": "zipkin-poisson-p9-L1", "horizon": 4},
        "evaluation": {"method": "simulation", "paths": 50},
        "policy": [{"kind": "base-stock"}],
        "sweep": {
            "system.shortage_cost": list(range(1, count // 10 + 1)),
            "policy.base-stock.level": list(range(8, 17)),
        },
    }
    run(config, folder)


def rows(count, folder):
    """Read a long table of `count` rows: 100 items, day by day."""
    history = make_demand({"kind": "file", "path": f"{folder}/{count}.csv", "column": "item 7"})
    assert len(history.values.array) == count // 100


def write_rows(count, folder):
    """The file that `rows` reads."""
    days = np.datetime64("1990-01-01") + np.arange(count // 100)
    sold = iter(np.random.default_rng(0).poisson(20, count).tolist())
    with Path(folder, f"{count}.csv").open("w") as file:
        file.write("date,item,quantity\n")
        file.writelines(
            f"{day},item {i},{next(sold)}\n" for day in days.astype(str) for i in range(100)
        )


if __name__ == "__main__" and len(sys.argv) > 1:
    what, count, folder = sys.argv[1:]
    seconds = cpu_seconds({"tasks": tasks, "rows": rows}[what], int(count), folder)
    print_row(LABELS[what].format(int(count)), f"{seconds:.1f}", f"{peak_megabytes():.0f}")
elif __name__ == "__main__":
    print_head("Work", "CPU seconds", "Peak MB")
    for what, count in (("tasks", 100), ("tasks", 1000), ("rows", 100_000), ("rows", 1_000_000)):
        with tempfile.TemporaryDirectory() as scratch:
            if what == "rows":
                write_rows(count, scratch)
            subprocess.run([sys.executable, __file__, what, str(count), scratch], check=True)
