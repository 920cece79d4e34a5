"""How many threads one piece of work may use."""

import os
from contextlib import AbstractContextManager
from contextvars import ContextVar

from .context import holding

_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads() -> int:
    """One for each core, unless other tasks share them."""
    return _limit.get() or cores()


def at_most(count: int | None) -> AbstractContextManager[None]:
    """Limit `threads` within; with None, lift the limit."""
    return holding(_limit, count)
