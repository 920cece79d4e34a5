"""The five methods on one instance, and how the paper compares them."""

from dataclasses import dataclass, replace

from ....baselines import Solution, make_policy, solve
from ....baselines.warehouse import kunnumkal_topaloglu_system
from ....envs import Evaluation, progress, simulate
from ....envs.streams import derive_seed
from ....envs.validation import under

REFERENCE = "randomized-lp"
METHODS = ("deterministic-lp", REFERENCE, "subgradient", "balance", "relaxation")
RIVALS = tuple(method for method in METHODS if method != REFERENCE)
MEASURES = ("cost", "bound")


@dataclass(frozen=True)
class Contest:
    """The methods' results on one instance. All of them met the same demand.

    Attributes:
        bounds: The bound of each method's value functions, which has no sampling error.
        lp_bound: The deterministic LP's own bound.
        sampled_bound, sampled_ci95: The randomised LP's own bound, and its interval.
        solution: What `solve` found, if it was asked.
    """

    profile: str
    instance: int
    evaluations: dict[str, Evaluation]
    bounds: dict[str, float]
    lp_bound: float
    sampled_bound: float
    sampled_ci95: tuple[float, float]
    solution: Solution | None

    @property
    def optimum(self) -> float | None:
        """The optimal cost, if it is known exactly."""
        return self.solution.cost if self.solution and self.solution.exact else None

    def figures(self, measure: str) -> dict[str, float]:
        """Costs or bounds by method. As in the paper, randomized-lp has the better of its two."""
        if measure == "cost":
            return {method: result.cost for method, result in self.evaluations.items()}
        return self.bounds | {REFERENCE: max(self.bounds[REFERENCE], self.sampled_bound)}

    def contradictions(self) -> list[str]:
        """The figures that break bound <= optimum <= cost by more than their intervals."""
        assert self.solution is not None
        assert self.solution.upper is not None
        lows = {f"{method} bound": bound for method, bound in self.bounds.items()}
        lows |= {"LP bound": self.lp_bound, "sampled bound": self.sampled_ci95[0]}
        broken = [name for name, low in lows.items() if low > self.solution.upper * (1 + 1e-9)]
        for method, result in self.evaluations.items():
            if result.ci95[1] < self.solution.lower:
                broken.append(f"{method} cost")
        return broken


def play(
    profile: str, instance: int, seed: int, paths: int, optimum: bool, **changes: float
) -> Contest:
    """Fit and simulate each method on the `instance`th problem of a profile, counted from 1."""
    name = ", ".join([f"{profile} {instance}", *(f"{k} = {v:g}" for k, v in changes.items())])
    rates, chance = (derive_seed(seed, use, profile, instance) for use in ("rates", "demand"))
    with progress.task(name), under(f"instance ({name})"):
        system = kunnumkal_topaloglu_system(profile, rates, **changes)  # type: ignore[arg-type]
        policies = {
            method: make_policy(method, system)
            if method in ("balance", "relaxation")
            else make_policy("lagrangian", system, seed=chance, multipliers=method)
            for method in METHODS
        }
        found = policies[REFERENCE].parameters
        return Contest(
            profile,
            instance,
            {name: simulate(system, p, seed=chance, paths=paths) for name, p in policies.items()},
            {name: p.bound for name, p in policies.items() if p.bound is not None},
            found["deterministic_lp_bound"],
            found["randomized_lp_bound"],
            tuple(found["randomized_lp_ci95"]),
            # An optimal policy is large, and only the figures are needed.
            replace(solve(system), policy=None, tables={}) if optimum else None,
        )


def lead(figures: dict[str, float], method: str, measure: str) -> float:
    """The percent by which randomized-lp is better than `method`, of its own figure."""
    excess = 100 * (figures[method] / figures[REFERENCE] - 1)
    return excess if measure == "cost" else -excess
