"""Doing a task: solving a system, or fitting a policy and grading it."""

import tempfile
import threading
import time
from collections import OrderedDict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..agents import Agent, Diverged
from ..baselines import Unsolvable, evaluate, goodness_of_fit, solve
from ..baselines.hindsight import hindsight_base_stock
from ..baselines.kinds import build_policy
from ..envs import InputError, Policy, progress
from ..envs.systems.histories import histories
from .config import HINDSIGHT
from .details import details_of
from .files import plain
from .one_core import one_core
from .tasks import MEASURES, Outcome, Task, digest

_BLOCKS = 200  # of paths, whose mean costs are kept for paired intervals
_KEPT_POLICIES = 16
_SMALL_STATES = 10**6  # below this, a single stage's optimal policy is measured exactly

_kept: OrderedDict[str, Policy] = OrderedDict()
_one_at_a_time = threading.Lock()  # SB3 and torch seed generators that the whole process shares


class Finished(NamedTuple):
    """A task's outcome as plain data, and the files of the agent that it trained."""

    outcome: Outcome
    files: dict[str, bytes]


def execute(task: Task, alone: bool = False) -> Finished:
    """Do a task, with details for the report. Whatever goes wrong becomes a failed outcome.

    A task that runs `alone` may use every core where that cannot change its result.
    """
    with _one_at_a_time, one_core(alone), progress.task(task.title):
        start, cpu_start = time.perf_counter(), time.process_time()
        policy: Policy | None = None
        try:
            if task.spec is None:
                outcome = solved(task, with_policy=True, detailed=True)
            else:
                policy = fitted(task)
                outcome = _graded_on_real_system(task, policy, start, detailed=True)
        except Exception as error:  # one task's failure must not cost the others' results
            outcome = failure(error, time.perf_counter() - start)
            if isinstance(error, Diverged):
                policy = policy or error.agent
        finished = Finished(outcome, {})
        if isinstance(policy, Agent):  # its training is kept, whatever went wrong afterwards
            finished = _with_agent(task, outcome, policy)
        timing = {"cpu_seconds": time.process_time() - cpu_start}
    return Finished(plain(finished.outcome | timing), finished.files)


def perform(task: Task) -> Outcome:
    """The outcome of a policy's task, with no details or files. What goes wrong is raised."""
    with progress.task(task.title):
        start = time.perf_counter()
        policy = fitted(task)
        outcome = _graded_on_real_system(task, policy, start)
    return outcome | _learning(policy) if isinstance(policy, Agent) else outcome


def failure(error: BaseException, seconds: float = 0.0) -> Outcome:
    """The outcome of a task that could not be done."""
    return {"status": "failed", "note": _cause(error), "seconds": seconds}


def fitted(task: Task) -> Policy:
    """The task's policy, tuned or trained on the system that it believes in."""
    spec, seed = task.spec, task.policy_seed
    assert spec is not None
    planned = spec.planned(task.system)
    if not spec.assume or ":" in spec.kind:  # a user's class may change between runs
        return build_policy(spec.kind, planned, spec.settings).fit(seed)
    # Under `assume`, one training serves every real system.
    key = digest([seed, spec.settings, planned])
    policy = _kept.pop(key, None) or build_policy(spec.kind, planned, spec.settings).fit(seed)
    _kept[key] = policy
    if len(_kept) > _KEPT_POLICIES:
        _kept.popitem(last=False)
    return policy


def _graded_on_real_system(
    task: Task, policy: Policy, start: float, detailed: bool = False
) -> Outcome:
    assert task.spec is not None
    seed = task.policy_seed
    running = task.spec.on(task.system, policy).fit(seed)
    return graded(task, running, start, detailed) | {"seed": seed}


def graded(task: Task, policy: Policy, start: float, detailed: bool = False) -> Outcome:
    """The outcome of evaluating a fitted policy, timed from `start`."""
    found = evaluate(task.system, policy, seed=task.seed, **dict(task.evaluation))
    outcome: Outcome = {name: getattr(found, name) for name in ("cost", "exact", *MEASURES)}
    outcome |= {"status": "ok", "unbounded": found.unbounded, "error": found.ci95[1] - found.cost}
    outcome |= {"parameters": policy.parameters, "bound": policy.bound}
    if not found.settled:  # no figure is better than one that is known to be off
        outcome["status"] = "failed"
    outcome["note"] = _joined(policy.caveat, found.note)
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
        outcome = graded(task, hindsight_base_stock(task.system, task.seed), start, detailed)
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
        small = task.system.is_single_stage and solution.states < _SMALL_STATES
        settings = task.evaluation.replace(method="auto" if small else "simulation")
        outcome |= graded(replace(task, evaluation=settings), solution.policy, start, detailed)
        outcome["status"] = "ok"  # the cost is the solver's, however the simulation went
    return {"status": "ok", "seconds": time.perf_counter() - start} | outcome


def _with_agent(task: Task, outcome: Outcome, agent: Agent) -> Finished:
    """The outcome with the agent's learning curve, and the agent's files."""
    files, remark = {}, None
    try:
        with tempfile.TemporaryDirectory() as folder:
            agent.save(folder)
            files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
    except Exception as error:  # its grade stands all the same
        remark = f"not saved: {_cause(error)}"
    if files and outcome["status"] != "ok":
        remark = f"the trained agent is in agents/{task.id}"
    return Finished(outcome | _learning(agent) | {"note": _joined(outcome["note"], remark)}, files)


def _learning(agent: Agent) -> Outcome:
    return {"curve": agent.curve, "chosen": agent.chosen}


def _cause(error: BaseException) -> str:
    explains_itself = isinstance(error, InputError | Diverged)
    return str(error) if explains_itself else f"{type(error).__name__}: {error}"


def _joined(*notes: str | None) -> str | None:
    return "; ".join(filter(None, notes)) or None
