"""Cost, CPU seconds and peak memory of single-stage optima, each case in a fresh process."""

import argparse
import multiprocessing
import time
from itertools import product

from measuring import peak_megabytes, print_head, print_row

from restock.baselines import solve
from restock.envs import make_system

PENALTIES = (4, 9, 19, 39)
LUMPS = {"kind": "discrete", "values": [0, 10_000], "probabilities": [0.5, 0.5]}
ZIPKIN = product(("poisson", "geometric"), PENALTIES, (1, 2, 3, 4))
CASES = {
    "Zipkin's 32 instances": [f"zipkin-{law}-p{p}-L{lead}" for law, p, lead in ZIPKIN],
    "Poisson, L = 6; p = 4, 9, 19, 39": [f"zipkin-poisson-p{p}-L6" for p in PENALTIES],
    "Demand 0 or 10,000, (s, S)": [make_system("zheng-federgruen-50", demand=LUMPS)],
    "Demand 0 or 10,000, lost sales, L = 4": [make_system("zipkin-poisson-p9-L4", demand=LUMPS)],
    "`see-T30-alpha0.5-b30`": ["see-T30-alpha0.5-b30"],
}
LARGEST = {"`zipkin-poisson-p4-L8`": ["zipkin-poisson-p4-L8"]}


def measure(case):
    """One row of the table."""
    label, systems = case
    for small in ("zipkin-poisson-p4-L2", "zheng-federgruen-10", "see-T5-alpha0.5-b30"):
        solve(small, cache=False)  # compiles
    start, found = time.process_time(), []
    for system in systems:
        solution = solve(system, cache=False)
        found.append((solution.cost, solution.exact, solution.states))
    seconds = time.process_time() - start
    costs, exact, states = zip(*found, strict=True)
    shown = ", ".join(f"{cost:.4f}" for cost in costs)
    if len(costs) > len(PENALTIES):
        shown = f"{min(costs):.4f} to {max(costs):.4f}"
    counts = f"{sum(exact)} of {len(exact)}", f"{max(states):,}"
    return label, shown, *counts, f"{seconds:.3g}", f"{peak_megabytes():,.0f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="add L = 8, which takes minutes")
    cases = CASES | (LARGEST if parser.parse_args().full else {})
    print_head("Case", "Cost", "Exact", "Most states", "CPU seconds", "Peak MB")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for row in pool.imap(measure, cases.items()):
            print_row(*row)
