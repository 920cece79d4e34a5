"""The systems of chapter 4, and what is measured on each."""

import time
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from ....baselines import make_policy, solve
from ....envs import INSTANCES, Policy, System, make_system, simulate
from ....envs.demand.linear import Ima
from ....envs.validation import in_period
from ..published import read_csv, row_with

HORIZONS = {"4.1": 5, "4.2": 10, "4.3": 20, "4.4": 30}
ALPHAS, RATIOS = (0, 0.25, 0.5, 0.75, 1), (10, 30, 50)
RULES = {"TLRP": "truncated", "LRP": "linear", "SRP": "static"}

_HALF_WIDTHS = {
    0: (20, 40, 60, 80, 100, 120, 160, 200),
    0.25: (20, 40, 60, 80, 100),
    0.5: (20, 40, 60),
}
_SD_PER_HALF_WIDTH = 0.58  # the thesis rounds 1 / sqrt(3) up (appendix F), which raises its bounds


@dataclass(frozen=True)
class Case:
    """A row of a table. `spread` is the shocks' half-width, or in table 4.7 P(demand = 0)."""

    table: str
    horizon: int
    alpha: float
    ratio: int
    spread: float | None = None

    @property
    def keys(self) -> dict[str, Any]:
        """What names the row within its table."""
        keys = {"T": self.horizon, "alpha": self.alpha, "b/h": self.ratio}
        return keys if self.spread is None else keys | {"spread": self.spread}

    @property
    def published(self) -> dict[str, float]:
        """The printed row."""
        if self.table in HORIZONS:
            return row_with(read_csv(__package__, "tables-4.1-4.4.csv"), self.keys)
        keys = self.keys | {"table": float(self.table)}
        return row_with(read_csv(__package__, "tables-4.5-4.7.csv"), keys)

    @property
    def policies(self) -> tuple[str, ...]:
        """The thesis's names of the policies; `plain` is TLRP without directional deviations."""
        if self.table in HORIZONS:
            return (*RULES, "MP", "BSP")
        return ("TLRP",) if self.table == "4.6" else ("TLRP", "plain")

    @property
    def system(self) -> System:
        """The system of the row."""
        keys = INSTANCES[f"see-T{self.horizon}-alpha{self.alpha:g}-b{self.ratio}"].keys
        demand = keys["demand"]
        if self.spread is not None and self.table == "4.7":
            chances = [self.spread, 1 - self.spread]
            demand = {"kind": "discrete", "values": [0, 200], "probabilities": chances}
        elif self.spread is not None:
            demand = demand | {"half_width": self.spread}
        return make_system(**keys | {"demand": demand})

    def __str__(self) -> str:
        return f"table {self.table}, " + ", ".join(f"{k} = {v:g}" for k, v in self.keys.items())


def cases_of(table: str) -> list[Case]:
    """The rows of one of the tables 4.1 to 4.7."""
    if table in HORIZONS:
        return [Case(table, HORIZONS[table], *pair) for pair in product(ALPHAS, RATIOS)]
    if table == "4.5":
        return [Case(table, 5, *pair, 40) for pair in product((0, 0.5, 1), (10, 50))]
    if table == "4.6":
        return [Case(table, 5, alpha, 50, z) for alpha, zs in _HALF_WIDTHS.items() for z in zs]
    chances = (0.8, 0.85, 0.9, 0.95, 0.98)
    return [Case(table, horizon, 0, 50, beta) for horizon, beta in product((5, 10), chances)]


@dataclass
class Outcome:
    """What was measured on a case, by the thesis's names.

    Attributes:
        figures: Simulated costs, bounds (`Z_...`) and the optimum (`OPT`).
        errors: Half the width of each cost's 95% interval, or of the optimum's brackets.
        seconds: The CPU time of solving for the truncated rule.
    """

    case: Case
    figures: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    seconds: float = 0.0


def measure(case: Case, seed: int, paths: int, optimum: bool) -> Outcome:
    """Solve for and simulate each policy of `case`."""
    system, outcome = case.system, Outcome(case)
    for name in case.policies:
        start = time.process_time()
        policy = policy_for(name, system)
        if name == "TLRP":
            outcome.seconds = time.process_time() - start
        result = simulate(system, policy, seed=seed, paths=paths)
        outcome.figures[name], outcome.errors[name] = result.cost, result.ci95[1] - result.cost
        if policy.bound is not None:
            outcome.figures[f"Z_{name}"] = policy.bound
    if optimum:
        solution = solve(system)
        assert solution.cost is not None
        outcome.figures["OPT"] = solution.cost
        outcome.errors["OPT"] = solution.cost - solution.lower
    return outcome


def policy_for(name: str, system: System) -> Policy:
    """The policy that the thesis calls `name`."""
    if name in ("MP", "BSP"):
        return make_policy("myopic" if name == "MP" else "history-blind-base-stock", system)
    settings: dict[str, Any] = {"rule": RULES.get(name, "truncated")}
    if isinstance(demand := system.demands[0], Ima):
        sd = _SD_PER_HALF_WIDTH * in_period(demand.half_width, 0)
        settings |= {"covariance": sd**2, "deviations": sd}
    if name == "plain":
        settings["deviations"] = "absent"
    return make_policy("robust-rule", system, **settings)
