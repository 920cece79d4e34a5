"""CPU seconds of the exact (s, S) search, and of tuning base-stock levels."""

from collections.abc import Callable
from itertools import product

from measuring import cpu_seconds

from restock.baselines import make_policy, solve
from restock.envs import make_system

SPARSE = {"kind": "discrete", "values": [0, 10_000], "probabilities": [0.5, 0.5]}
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
    print(f"| {label} | {cpu_seconds(work):.2g} |", flush=True)


def main() -> None:
    """Run each case once, after a first run that compiles."""
    make_policy("base-stock", ZIPKIN[0])
    solve("zheng-federgruen-10", cache=False)
    sparse = make_system("zheng-federgruen-50", demand=SPARSE)
    warehouse = {"lead_time": 2, "holding_cost": 0.5}
    wide = make_system(kind="warehouse", warehouse=warehouse, retailers=RETAILERS)
    report("Solve (s, S), Poisson 50", lambda: solve("zheng-federgruen-50", cache=False))
    report("Solve (s, S), demand 0 or 10,000", lambda: solve(sparse, cache=False))
    report("Best level, Zipkin's 32", lambda: [make_policy("base-stock", n) for n in ZIPKIN])
    report("Local levels, 4 stages", lambda: make_policy("base-stock", "shang-song-1"))
    report("Local levels, 50 unequal retailers", lambda: make_policy("base-stock", wide))


if __name__ == "__main__":
    main()
