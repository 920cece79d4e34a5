"""CPU seconds and peak memory of the general solver, each case in a fresh process."""

import multiprocessing
import time

from measuring import peak_megabytes, print_head, print_row

from restock.baselines import solve
from restock.baselines.solvers.enumeration import method
from restock.envs import make_system


def shop(mean, lead_time=1):
    """A node with Poisson demand."""
    demand = {"kind": "poisson", "mean": mean}
    return {"lead_time": lead_time, "holding_cost": 1, "shortage_cost": 9, "demand": demand}


def chain(mean, *lead_times):
    """Stages with lost sales, from the top down."""
    above = [{"lead_time": lead_time, "holding_cost": 0.5} for lead_time in lead_times[:-1]]
    return {"kind": "serial", "lost_sales": True, "stages": [*above, shop(mean, lead_times[-1])]}


def two_retailers(mean, lost_sales):
    """With transshipment, and a supplier that is down a sixth of the time."""
    keys = {"transshipment_cost": 1, "disruption": {"failure": 0.1, "recovery": 0.5}}
    keys |= {"warehouse": {"lead_time": 1, "holding_cost": 0.5}, "lost_sales": lost_sales}
    return {"kind": "warehouse", "retailers": [shop(mean) | {"count": 2}], **keys}


CASES = {
    "Three stages, lost sales, mean 2, L = 1": chain(2, 1, 1, 1),
    "Two stages, lost sales, mean 1.15, L = 5 and 4": chain(1.15, 5, 4),
    "Two retailers, backlog, mean 1": two_retailers(1, lost_sales=False),
}


def measure(name):
    """One row of the table. The time is that of all solves, and the size that of the largest."""
    solve(two_retailers(0.1, lost_sales=True), cache=False)  # compiles
    pairs, optimise = [], method.optimise
    method.optimise = lambda *given: pairs.append(len(given[0].costs)) or optimise(*given)
    system, start = make_system(CASES[name]), time.process_time()
    solution = solve(system, cache=False)
    seconds = time.process_time() - start
    answer = f"{solution.cost:.4f}", "yes" if solution.exact else "no", f"{solution.states:,}"
    return name, *answer, f"{max(pairs):,}", f"{seconds:.1f}", f"{peak_megabytes():.0f}"


if __name__ == "__main__":
    print_head("System", "Cost", "Exact", "States", "Pairs", "CPU seconds", "Peak MB")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for row in pool.imap(measure, CASES):
            print_row(*row)
