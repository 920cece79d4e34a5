"""CPU seconds of the warehouse methods, and of a simulated period by number of retailers."""

from functools import partial

from measuring import cpu_seconds

from restock.baselines import make_policy, solve
from restock.baselines.warehouse import kunnumkal_topaloglu_system
from restock.envs import simulate

PATHS = 2000
TARGETS = {3: 2, 50: 60}  # seconds for the randomised LP, by number of retailers
METHODS = {
    "relaxation": partial(make_policy, "relaxation"),
    "balance": partial(make_policy, "balance"),
} | {
    name: partial(make_policy, "lagrangian", multipliers=name)
    for name in ("deterministic-lp", "randomized-lp", "subgradient")
}


if __name__ == "__main__":
    small = kunnumkal_topaloglu_system(horizon=3)
    simulate(small, make_policy("lagrangian", small), paths=2)  # compile, or load what is compiled

    print("Multipliers, bound and policy: profile D1, 50 periods")
    for retailers, target in TARGETS.items():
        system = kunnumkal_topaloglu_system(retailers=retailers)
        for name, method in METHODS.items():
            goal = f"  (target {target} s)" if name == "randomized-lp" else ""
            taken = cpu_seconds(partial(method, system))
            print(f"  {retailers:>3} retailers  {name:<18}{taken:>7.2f} s{goal}")
    taken = cpu_seconds(partial(solve, system, cache=False))
    print(f"  {retailers:>3} retailers  {'solve':<18}{taken:>7.2f} s")

    print(f"Simulation of the relaxation's policy, {PATHS:,} paths")
    for retailers in (10, 20, 50, 100):
        system = kunnumkal_topaloglu_system(retailers=retailers)
        run = partial(simulate, system, make_policy("relaxation", system), paths=PATHS)
        each = 1e6 * min(cpu_seconds(run) for _ in range(3)) / (PATHS * system.horizon)
        print(
            f"  {retailers:>3} retailers{each:>7.2f} us a period{each / retailers:>7.3f} a retailer"
        )
