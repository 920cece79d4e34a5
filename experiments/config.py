"""An experiment's config, validated in full before any work starts."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from ..agents import Agent
from ..baselines import POLICY_KINDS
from ..baselines.assuming import Assuming
from ..baselines.exact.evaluation import METHODS
from ..baselines.kinds import build_policy
from ..envs import INSTANCES, InputError, Policy, System, make_system
from ..envs.environments import system_of
from ..envs.simulation.sampling import MAX_PATHS, MAX_PERIODS
from ..envs.systems import changed_system
from ..envs.validation import Value, check_keys, checked, choice, is_list, shown, under, whole
from .reading import find_config, override, read_tables

FORMAT = 1
MAX_POLICIES, MAX_SEEDS, MAX_SEED = 1000, 1000, 2**53


class EvaluationSettings(Value):
    """The `[evaluation]` table: the arguments of `evaluate`."""

    method: Annotated[str, BeforeValidator(lambda name: choice("method", name, METHODS))] = "auto"
    paths: Annotated[int, checked(whole, 2, MAX_PATHS)] | None = None
    periods: Annotated[int, checked(whole, 2, MAX_PERIODS)] | None = None
    warmup: Annotated[int, checked(whole, 0, MAX_PERIODS)] | None = None


@dataclass(frozen=True)
class PolicySpec:
    """A `[[policy]]` table.

    Attributes:
        name: The label of its row.
        kind: A registered kind, or `package.module:Name`.
        settings: The keywords of that kind's class.
        seeds: How many times an agent is trained.
        assume: System keys that it plans or trains on in place of the real ones.
    """

    name: str
    kind: str
    settings: dict[str, Any] = field(default_factory=dict)
    seeds: int = 1
    assume: dict[str, Any] | None = None

    @classmethod
    def from_table(cls, table: Any) -> "PolicySpec":
        """The spec in a table of keys."""
        keys = check_keys(table, table if isinstance(table, Mapping) else ())
        if "kind" not in keys:
            raise InputError(f"is missing; use one of: {', '.join(POLICY_KINDS.names())}", "kind")
        kind = POLICY_KINDS.spelling(keys.pop("kind"))
        name = _label(keys.pop("name", kind))
        seeds = whole(keys.pop("seeds", 1), 1, MAX_SEEDS, field="seeds")
        if not isinstance(assume := keys.pop("assume", None), Mapping | None):
            raise InputError(f"must be a table of system keys, not {shown(assume)}", "assume")
        return cls(name, kind, keys, seeds, None if assume is None else dict(assume))

    @property
    def is_optimum(self) -> bool:
        """Whether this is the real system's optimal policy."""
        return self.kind == "optimal" and self.assume is None

    def build(self, system: Any) -> Policy:
        """The policy for a system or an env, checked but not yet tuned."""
        planned = system
        if self.assume is not None:
            with under("assume"):
                planned = changed_system(system_of(system), self.assume)
        policy = build_policy(self.kind, planned, self.settings)
        if self.seeds > 1 and not isinstance(policy, Agent):
            raise InputError(
                f"is for learned agents, which {self.kind!r} is not; remove it", "seeds"
            )
        return policy if self.assume is None else Assuming(system, policy)


@dataclass(frozen=True)
class Config:
    """A whole experiment.

    Attributes:
        instance: The system's label in the results.
        tables: The config as it was read, with its overrides applied.
    """

    instance: str
    system: System
    policies: tuple[PolicySpec, ...]
    seed: int
    evaluation: EvaluationSettings
    tables: dict[str, Any]


def load_config(
    source: str | Path | Mapping[str, Any], overrides: Iterable[str] = (), *, policies: bool = True
) -> Config:
    """Read and check a config.

    Args:
        source: A path, the name of a bundled config or of an instance, or the tables themselves.
        overrides: Assignments such as `"system.lead_time=4"`.
        policies: Whether to read the policies too, which may import torch.
    """
    label, tables = "system", source
    if isinstance(source, str) and source in INSTANCES and not Path(source).is_file():
        tables = {"system": {"instance": source}, "policy": [{"kind": "base-stock"}]}
    elif not isinstance(source, Mapping):
        path = find_config(source)
        label, tables = path.stem, read_tables(path)
    assert isinstance(tables, Mapping)
    tables = copy.deepcopy(dict(tables))
    for assignment in overrides:
        override(tables, assignment)
    check_keys(tables, ("format", "name", "seed", "system", "policy", "evaluation"))
    if (version := whole(tables.get("format", FORMAT), 1, field="format")) > FORMAT:
        raise InputError(f"is {version}, but this restock reads up to {FORMAT}; upgrade", "format")
    with under("system"):
        keys = tables.get("system")
        if not isinstance(keys, Mapping):
            raise InputError("is missing; add a [system] table")
        system = make_system(keys)
    if set(keys) == {"instance"}:
        label = choice("instance", keys["instance"], INSTANCES)
    with under("evaluation"):
        settings = check_keys(tables.get("evaluation", {}), EvaluationSettings.model_fields)
        evaluation = EvaluationSettings(**settings)
    seed = whole(tables.get("seed", 0), 0, MAX_SEED, field="seed")
    specs = _policies(tables.get("policy", []), system) if policies else ()
    return Config(_label(tables.get("name", label)), system, specs, seed, evaluation, tables)


def _policies(tables: Any, system: System) -> tuple[PolicySpec, ...]:
    if not is_list(tables):
        raise InputError(
            "must be a list of tables; write [[policy]], with double brackets", "policy"
        )
    if len(tables) > MAX_POLICIES:
        raise InputError(f"lists {len(tables):,} policies; the limit is {MAX_POLICIES:,}", "policy")
    specs: dict[str, PolicySpec] = {}
    for i, table in enumerate(tables):
        with under(f"policy[{i}]"):
            spec = PolicySpec.from_table(table)
            if spec.name in specs:
                raise InputError(
                    f"{spec.name!r} labels another policy; add a name of its own", "name"
                )
            spec.build(system)
            specs[spec.name] = spec
    return tuple(specs.values())


def _label(name: Any) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= 200):
        raise InputError(f"must be 1 to 200 printable characters, not {shown(name)}", "name")
    return name
