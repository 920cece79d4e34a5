"""CPU seconds of tuning base-stock levels."""

from collections.abc import Callable
from itertools import product

from measuring import cpu_seconds, print_head, print_row

from restock.baselines import make_policy
from restock.envs import make_system

ZIPKIN = [
    f"zipkin-{law}-p{p}-L{lead_time}"
    for law, p, lead_time in product(("poisson", "geometric"), (4, 9, 19, 39), (1, 2, 3, 4))
]
RETAILERS = [
    {"lead_time": 1, "holding_cost": 1, "shortage_cost": (4, 9, 39)[i % 3]}
    | {"demand": {"kind": "poisson", "mean": 1 + 0.4 * i}}
    for i in range(50)
]


def report(label: str, work: Callable[[], object]) -> None:
    """Print the time that `work` takes."""
    print_row(label, f"{cpu_seconds(work):.2g}")


def main() -> None:
    """Run each case once, after a first run that compiles."""
    make_policy("base-stock", ZIPKIN[0])
    warehouse = {"lead_time": 2, "holding_cost": 0.5}
    wide = make_system(kind="warehouse", warehouse=warehouse, retailers=RETAILERS)
    print_head("Work", "CPU seconds")
    report("Best level, Zipkin's 32", lambda: [make_policy("base-stock", n) for n in ZIPKIN])
    report("Local levels, 4 stages", lambda: make_policy("base-stock", "shang-song-1"))
    report("Local levels, 50 unequal retailers", lambda: make_policy("base-stock", wide))


if __name__ == "__main__":
    main()
