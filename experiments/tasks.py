"""The units of work. A task's outcome depends on its content alone, not on where it runs."""

import hashlib
import json
import tempfile
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from ..agents import Agent, Diverged
from ..baselines import Unsolvable, evaluate, goodness_of_fit, solve
from ..baselines.hindsight import hindsight_base_stock
from ..baselines.kinds import build_policy
from ..envs import InputError, Policy, System, progress
from ..envs.streams import derive_seed
from ..envs.systems.histories import histories, without_test
from ..envs.threads import at_most
from .config import HINDSIGHT, EvaluationSettings, PolicySpec
from .details import details_of
from .files import plain
from .plan import Case

Outcome = dict[str, Any]

MEASURES = ("fill_rate", "no_stockout_rate", "mean_stock", "cost_parts", "bullwhip")
_BLOCKS = 200  # of paths, whose mean costs are kept for paired intervals
_KEPT_POLICIES = 16

_fitted: OrderedDict[str, Policy] = OrderedDict()
_one_at_a_time = threading.Lock()  # SB3 and torch seed generators that the whole process shares


@dataclass(frozen=True)
class Task:
    """Solve a system, or with `spec`, tune or train a policy once and grade it.

    Attributes:
        title: For progress reports only.
        index: Which of an agent's seeds.
    """

    title: str
    system: System
    seed: int
    evaluation: EvaluationSettings
    spec: PolicySpec | None = None
    index: int = 0

    @cached_property
    def id(self) -> str:
        """A digest of all that decides the outcome. Names play no part."""
        spec = self.spec
        policy = spec and [spec.kind, _without_logs(spec.settings), spec.assume, self.index]
        return digest([self.system, self.seed, self.evaluation, policy])

    @property
    def policy_seed(self) -> int:
        """The seed of tuning and training. Under `assume`, the real system has no part in it."""
        assert self.spec is not None
        planned = digest(without_test(self.spec.planned(self.system)))
        return derive_seed(self.seed, planned, self.spec.kind, self.index)


class Finished(NamedTuple):
    """A task's outcome as plain data, and the files of the agent that it trained."""

    outcome: Outcome
    files: dict[str, bytes]


def _without_logs(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key != "tensorboard"}


def digest(content: Any) -> str:
    """A short name for plain data."""
    return hashlib.sha256(json.dumps(plain(content), sort_keys=True).encode()).hexdigest()[:20]


def reference_task(case: Case) -> Task:
    """The task that solves a case's system."""
    return Task(f"{case.instance}: optimum", case.system, case.seed, case.evaluation)


def policy_tasks(case: Case, spec: PolicySpec) -> list[Task]:
    """A task for each of a policy's seeds. The optimal policy's is the reference task."""
    reference = reference_task(case)
    if spec.is_optimum(case.system):
        return [reference]
    titles = [f", seed {i + 1} of {spec.seeds}" * (spec.seeds > 1) for i in range(spec.seeds)]
    return [
        replace(reference, title=f"{case.instance}: {spec.name}{title}", spec=spec, index=index)
        for index, title in enumerate(titles)
    ]


def all_tasks(case: Case) -> Iterator[Task]:
    """Every task of a case."""
    yield reference_task(case)
    for spec in case.policies:
        yield from policy_tasks(case, spec)


def execute(task: Task, alone: bool = False) -> Finished:
    """Do a task, with details for the report. Whatever goes wrong becomes a failed outcome.

    A task that runs `alone` may use every core where that cannot change its result.
    """
    start, cpu_start = time.perf_counter(), time.process_time()
    files: dict[str, bytes] = {}
    with _one_at_a_time, threadpool_limits(1), at_most(None if alone else 1):
        try:
            outcome, policy = perform(task, detailed=True)
            files = _files(policy, outcome)
        except Exception as error:  # one task's failure must not cost the others' results
            outcome = failure(error, time.perf_counter() - start)
            if isinstance(error, Diverged) and error.agent is not None:
                outcome["curve"] = error.agent.curve
                files = _files(error.agent, outcome)
    return Finished(plain(outcome | {"cpu_seconds": time.process_time() - cpu_start}), files)


def failure(error: BaseException, seconds: float = 0.0) -> Outcome:
    """The outcome of a task that could not be done."""
    known = isinstance(error, InputError | Diverged)
    note = str(error) if known else f"{type(error).__name__}: {error}"
    return {"status": "failed", "note": note, "seconds": seconds}


def perform(task: Task, detailed: bool = False) -> tuple[Outcome, Policy | None]:
    """A task's outcome, and the policy as it was tuned or trained."""
    with progress.task(task.title):
        if task.spec is None:
            return solved(task, True, detailed), None
        start, spec, seed = time.perf_counter(), task.spec, task.policy_seed
        # Under `assume`, one training serves every real system.
        key = digest([seed, spec.settings, spec.planned(task.system)]) if spec.assume else ""
        policy = _fitted.pop(key, None) if key else None
        policy = policy or build_policy(spec.kind, spec.planned(task.system), spec.settings)
        policy.fit(seed)
        if key and ":" not in spec.kind:
            _fitted[key] = policy
            if len(_fitted) > _KEPT_POLICIES:
                _fitted.popitem(last=False)
        outcome = graded(task, spec.on(task.system, policy).fit(seed), start, detailed)
        outcome["seed"] = seed
        if isinstance(policy, Agent):
            outcome |= {"curve": policy.curve, "chosen": policy.chosen}
        return outcome, policy


def graded(task: Task, policy: Policy, start: float, detailed: bool = False) -> Outcome:
    """The outcome of evaluating a fitted policy, timed from `start`."""
    found = evaluate(task.system, policy, seed=task.seed, **dict(task.evaluation))
    outcome: Outcome = {name: getattr(found, name) for name in ("cost", "exact", *MEASURES)}
    outcome |= {"status": "ok", "unbounded": found.unbounded, "error": found.ci95[1] - found.cost}
    outcome |= {"parameters": policy.parameters, "bound": policy.bound}
    if not found.settled:  # no figure is better than one that is known to be off
        outcome["status"] = "failed"
    outcome["note"] = "; ".join(filter(None, [policy.caveat, found.note])) or None
    if found.path_costs is not None and not found.exact:
        paths = len(found.path_costs)
        size = max(paths // _BLOCKS, 1)
        blocks = found.path_costs[: paths // size * size].reshape(-1, size).mean(axis=1)
        outcome |= {"paths": paths, "blocks": blocks}
    outcome["seconds"] = time.perf_counter() - start
    if detailed and not found.unbounded:
        regret = found.exact and task.spec is not None
        outcome["details"] = details_of(task.system, policy, task.seed, regret)
    return outcome


def solved(task: Task, with_policy: bool, detailed: bool = False) -> Outcome:
    """The outcome of solving the system, and if asked, of grading the optimal policy."""
    start = time.perf_counter()
    if histories(task.system):
        outcome = graded(task, hindsight_base_stock(task.system), start, detailed)
        ends = dict.fromkeys(("cost", "lower", "upper"), outcome["cost"])
        about = {"exact": False, "settled": True, "method": HINDSIGHT, "note": None}
        return outcome | {"solution": ends | about, "fits": goodness_of_fit(task.system)}
    try:
        solution = solve(task.system)
    except Unsolvable as error:
        return {"status": "ok", "solution": None, "note": str(error), "seconds": 0.0}
    names = ("cost", "lower", "upper", "exact", "settled", "method", "states", "note")
    outcome = {"solution": {name: getattr(solution, name) for name in names}}
    if with_policy and solution.policy is not None:
        # Only the other measures are needed, which are not worth a network's many states.
        small = task.system.is_single_stage and solution.states < 10**6
        settings = task.evaluation.replace(method="auto" if small else "simulation")
        outcome |= graded(replace(task, evaluation=settings), solution.policy, start, detailed)
        outcome["status"] = "ok"  # the cost is the solver's, however the simulation went
    return {"status": "ok", "seconds": time.perf_counter() - start} | outcome


def _files(policy: Policy | None, outcome: Outcome) -> dict[str, bytes]:
    if not isinstance(policy, Agent):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        try:
            policy.save(folder)
        except InputError as error:
            outcome["note"] = "; ".join(filter(None, [outcome["note"], f"not saved: {error}"]))
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}
