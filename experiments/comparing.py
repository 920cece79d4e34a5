"""`compare`: policies side by side, each with its gap to the optimum."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ..agents import as_policy
from ..envs import INSTANCES, InputError, Policy, System
from ..envs.environments import interface_of
from ..envs.systems import kinds_of
from ..envs.validation import shown, under, whole
from .config import MAX_SEED, EvaluationSettings, PolicySpec
from .grading import COLUMNS, Grader, Reference, with_gaps


def compare(
    env: Any, policies: Mapping[str, Any] | Iterable[str], *, seed: int = 0, **evaluation: Any
) -> pd.DataFrame:
    """Grade policies on the system of `env`, against its optimum.

    Args:
        env: An env, with the wrappers that the models expect; or a system or an instance's name.
        policies: Policies by the names of their rows, or just a list of kinds. Each is a kind, a
            table with the keys of a config's `[[policy]]`, a `Policy`, anything with SB3's
            `predict`, or a function from a batch of observations to a batch of actions.
        seed: Chooses the streams of tuning, training and grading, which are kept apart.
        **evaluation: `method`, `paths`, `periods` and `warmup`, as for `evaluate`.

    Returns:
        A row for each policy, with the columns of `results.json`.

    Example:
        >>> table = compare("zipkin-poisson-p9-L2", ["base-stock"])
        >>> table[["policy", "cost", "gap_percent"]].round(2).values.tolist()
        [['base-stock', 6.32, 3.65]]
    """
    system = interface_of(env).system
    label = env if isinstance(env, str) and env in INSTANCES else kinds_of(system)[0]
    seed = whole(seed, 0, MAX_SEED, field="seed")
    grader = Grader(label, system, seed, EvaluationSettings(**evaluation))
    if isinstance(policies, list | tuple) and all(isinstance(kind, str) for kind in policies):
        policies = {kind: kind for kind in policies}
    if not isinstance(policies, Mapping):
        raise InputError(
            f'must be a dict such as {{"mine": model}}, not {shown(policies)}', "policies"
        )
    entries: dict[str, Policy | PolicySpec] = {}
    for name, policy in policies.items():
        with under(f"policies[{name!r}]"):
            entries[str(name)] = _checked(str(name), policy, env, system)
    reference = Reference.of(system)
    rows = []
    for name, entry in entries.items():
        with under(f"policies[{name!r}]"):
            rows.append(
                grader.grade(entry, reference)
                if isinstance(entry, PolicySpec)
                else grader.of_policy(name, entry)
            )
    return pd.DataFrame(with_gaps(rows, reference), columns=list(COLUMNS))


def _checked(name: str, policy: Any, env: Any, system: System) -> Policy | PolicySpec:
    if not isinstance(policy, str | Mapping):
        return as_policy(policy, env)
    table = {"kind": policy} if isinstance(policy, str) else dict(policy)
    spec = PolicySpec.from_table(table | {"name": name})
    spec.build(system)
    return spec
