"""What `restock list` shows."""

from collections.abc import Iterator

from ..baselines import POLICY_KINDS
from ..envs import INSTANCES
from ..envs.validation import choice
from .display import print_table
from .reading import bundled_configs
from .studies import STUDIES

_Rows = Iterator[tuple[str, str]]


def _summary(documented: object) -> str:
    return (documented.__doc__ or "").strip().partition("\n")[0]


def _instances() -> _Rows:
    return ((name, instance.source) for name, instance in INSTANCES.items())


def _policies() -> _Rows:
    return ((name, _summary(POLICY_KINDS.get(name))) for name in POLICY_KINDS.names())


def _configs() -> _Rows:
    for name, path in bundled_configs().items():
        yield name, path.read_text("utf-8").partition("\n")[0].lstrip("# ")


def _studies() -> _Rows:
    return ((name, _summary(STUDIES.get(name))) for name in STUDIES.names())


_LISTS = {"instances": _instances, "policies": _policies, "configs": _configs, "studies": _studies}


def print_lists(what: str | None) -> None:
    """One list, or all of them."""
    for name in _LISTS if what is None else [choice("list", what, _LISTS)]:
        print_table(name.capitalize(), ("name", "description"), _LISTS[name](), text_columns=2)
