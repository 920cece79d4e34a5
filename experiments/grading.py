"""From a system and policies to rows of results."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..baselines import Solution, Unsolvable, evaluate, solve
from ..envs import Evaluation, InputError, Policy, System, progress
from ..envs.simulation import mean_and_half_width
from ..envs.streams import derive_seed
from .config import EvaluationSettings, PolicySpec

Row = dict[str, Any]

COLUMNS = (
    *("instance", "policy", "cost", "ci95", "exact", "gap_percent", "gap_against"),
    *("fill_rate", "seconds", "status", "reference", "kind", "parameters", "seed_costs"),
    *("no_stockout_rate", "mean_stock", "cost_parts", "bullwhip", "bound", "unbounded", "note"),
)
_ROUGH = 0.01  # brackets wider than this share of the cost make it an approximate optimum


@dataclass(frozen=True)
class Reference:
    """What `solve` knows of a system: a solution, or why there is none."""

    solution: Solution | None
    note: str | None = None

    @classmethod
    def of(cls, system: System) -> "Reference":
        """Solve `system`, if that is possible."""
        try:
            return cls(solve(system))
        except Unsolvable as error:
            return cls(None, str(error))

    def target(self, rows: list[Row]) -> tuple[float | None, str | None]:
        """The cost that gaps are measured against, and what it is."""
        solution = self.solution
        if solution is None:
            costs = [row["cost"] for row in rows if row["status"] == "ok"]
            return (min(costs), "best found") if costs else (None, None)
        if solution.cost is None or solution.upper is None:
            return solution.lower, "lower bound"
        close = solution.upper - solution.lower <= 2 * _ROUGH * solution.cost
        trusted = solution.exact or (close and solution.settled)
        return solution.cost, "optimum" if trusted else "approximate optimum"


@dataclass(frozen=True)
class Grader:
    """Grades policies on one system. For one seed, all of them meet the same demand."""

    instance: str
    system: System
    seed: int
    settings: EvaluationSettings

    def grade(self, spec: PolicySpec, reference: Reference) -> Row:
        """The row of a policy that is tuned or trained here, once for each of its seeds."""
        if spec.is_optimum and reference.solution and reference.solution.policy:
            return self._of_solution(spec.name, reference.solution)

        def fitted(index: int) -> Policy:
            # Not the row's name, so that renaming a policy changes nothing.
            return spec.build(self.system).fit(derive_seed(self.seed, spec.kind, index))

        return self._row(spec.name, fitted, spec.seeds) | {"kind": spec.kind}

    def of_policy(self, name: str, policy: Policy) -> Row:
        """The row of a policy that the caller has made."""
        return self._row(name, lambda _: policy.fit(self.seed))

    def _row(self, name: str, policy_for: Callable[[int], Policy], seeds: int = 1) -> Row:
        """The row for `policy_for(0)`, or the mean over `policy_for(0)`, `policy_for(1)`, ..."""
        start, evaluations, policies = time.perf_counter(), [], []
        for index in range(seeds):
            with progress.task(name if seeds == 1 else f"{name}, seed {index + 1} of {seeds}"):
                policies.append(policy_for(index))
                evaluations.append(self._evaluate(policies[-1]))
        row = self._blank(name) | _summary(evaluations)
        row |= {"parameters": policies[0].parameters, "bound": policies[0].bound}
        return row | {"seconds": time.perf_counter() - start}

    def _of_solution(self, name: str, solution: Solution) -> Row:
        """The optimum's row. Its cost is the solver's, and the other measures its policy's."""
        policy = solution.policy
        assert policy is not None
        assert solution.cost is not None
        # Only the other measures are needed, which are not worth a network's many states.
        method = "auto" if self.system.is_single_stage and solution.states < 10**6 else "simulation"
        row = replace(self, settings=self.settings.replace(method=method)).of_policy(name, policy)
        ends = [solution.cost] * 2 if solution.exact else [solution.lower, solution.upper]
        row |= {"cost": solution.cost, "ci95": ends, "exact": solution.exact, "kind": "optimal"}
        row |= {"status": "ok", "unbounded": False, "seed_costs": None, "note": solution.note}
        if (parts := sum(row["cost_parts"].values())) > 0:  # sampled shares of the exact cost
            row["cost_parts"] = {k: v * solution.cost / parts for k, v in row["cost_parts"].items()}
        return row | {"seconds": row["seconds"] + solution.seconds}

    def failure(self, spec: PolicySpec, error: Exception, seconds: float) -> Row:
        """The row of a policy that could not be graded."""
        note = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return self._blank(spec.name) | {"kind": spec.kind, "note": note, "seconds": seconds}

    def _evaluate(self, policy: Policy) -> Evaluation:
        return evaluate(self.system, policy, seed=self.seed, **dict(self.settings))

    def _blank(self, name: str) -> Row:
        known = {"instance": self.instance, "policy": name, "status": "failed"}
        return dict.fromkeys(COLUMNS) | known | {"exact": False, "unbounded": False}


def _summary(evaluations: list[Evaluation]) -> Row:
    costs = [evaluation.cost for evaluation in evaluations]
    unbounded = any(evaluation.unbounded for evaluation in evaluations)
    notes = dict.fromkeys(evaluation.note for evaluation in evaluations if evaluation.note)
    row: Row = {
        name: _mean([getattr(evaluation, name) for evaluation in evaluations])
        for name in (
            "cost",
            "fill_rate",
            "no_stockout_rate",
            "mean_stock",
            "cost_parts",
            "bullwhip",
        )
    }
    row |= {"exact": all(evaluation.exact for evaluation in evaluations), "unbounded": unbounded}
    row |= {"status": "failed" if unbounded else "ok", "note": "; ".join(notes) or None}
    if len(costs) > 1:
        row["seed_costs"] = costs
    if not unbounded:
        # The seeds meet the same demand, so their simulation errors do not average out.
        half_width = _mean([evaluation.ci95[1] - evaluation.cost for evaluation in evaluations])
        if len(costs) > 1:
            half_width = math.hypot(half_width, mean_and_half_width(np.array(costs))[1])
        row["ci95"] = [row["cost"] - half_width, row["cost"] + half_width]
    return row


def _mean(values: list[Any]) -> Any:
    if isinstance(values[0], dict):
        return {key: _mean([value[key] for value in values]) for key in values[0]}
    return None if None in values else sum(values) / len(values)


def with_gaps(rows: list[Row], reference: Reference) -> list[Row]:
    """`rows` with their gaps to the reference, in percent of it. Gaps are never clipped."""
    target, against = reference.target(rows)
    graded = []
    for row in rows:
        known = row["cost"] is not None and target is not None and abs(target) > 1e-7
        gap = 100 * (row["cost"] - target) / target if known else None
        graded.append(row | {"gap_percent": gap, "gap_against": against, "reference": target})
    return graded
