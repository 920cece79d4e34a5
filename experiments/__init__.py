"""Who wins: configs, the runner, results and the command line."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .comparing import compare
    from .runner import run

__all__ = ["compare", "run"]

# Imported on first use, so that the command line starts at once.
_HOMES = {"compare": ".comparing", "run": ".runner"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name], __package__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
