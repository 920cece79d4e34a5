"""What `restock list` and `restock run --dry-run` show."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from ...baselines import POLICY_KINDS
from ...baselines.policies.kinds import summary_of
from ...envs import INSTANCES
from ...envs.systems.instances import SUITES
from ...envs.validation import choice
from ..planning.plan import load_plan
from ..planning.reading import bundled_configs
from ..runner import distinct_tasks, finished_outcomes
from ..running.folder import RunFolder
from ..studies import STUDIES
from .display import print_table
from .terminal import say

_Rows = Iterator[tuple[str, str]]


def _summary(documented: object) -> str:
    return (documented.__doc__ or "").strip().partition("\n")[0]


def _instances() -> _Rows:
    return ((name, instance.source) for name, instance in INSTANCES.items())


def _suites() -> _Rows:
    return (
        (name, f"{len(names)} instances, {names[0]} to {names[-1]}")
        for name, names in SUITES.items()
    )


def _policies() -> _Rows:
    return ((name, summary_of(name)) for name in POLICY_KINDS.names())


def _configs() -> _Rows:
    for name, path in bundled_configs().items():
        yield name, path.read_text("utf-8").partition("\n")[0].lstrip("# ")


def _studies() -> _Rows:
    return ((name, _summary(STUDIES.get(name))) for name in STUDIES.names())


_LISTS = {
    "instances": _instances,
    "suites": _suites,
    "policies": _policies,
    "configs": _configs,
    "studies": _studies,
}


def print_lists(what: str | None) -> None:
    """One list, or all of them."""
    for name in _LISTS if what is None else [choice("list", what, _LISTS)]:
        print_table(name.capitalize(), ("name", "description"), _LISTS[name](), text_columns=2)


def print_work(config: str, overrides: Iterable[str], out: Path) -> None:
    """The tasks of a config, with those that `out` already holds marked as done."""
    plan = load_plan(config, overrides)
    tasks = distinct_tasks(plan)
    done = finished_outcomes(RunFolder(out), tasks)
    for task in tasks:
        say(f"{task.title} (done)" if task.id in done else task.title)
    say(f"{len(plan.cases):,} instances, {len(tasks):,} tasks, {len(tasks) - len(done):,} to do")
