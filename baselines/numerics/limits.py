"""The memory and time that a solver may take, checked before it starts."""

import math
import os
from contextlib import AbstractContextManager, suppress
from contextvars import ContextVar
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from ...envs import InputError
from ...envs.context import holding

MAX_OPERATIONS = 2e12  # about half an hour
_SMALL_MEMORY, _SMALL_OPERATIONS = 5e7, 5e9

only_small = ContextVar("only_small", default=False)


class Unsolvable(InputError):
    """No method gives this system's optimum, or a bound on it."""


class TooLarge(Unsolvable):
    """The problem needs more memory or time than there is."""


class Size(NamedTuple):
    """What a solve would take."""

    states: int
    memory: int
    operations: int


def small_solves_only() -> AbstractContextManager[None]:
    """Refuse within whatever takes more than about a second: for work that is only a nicety."""
    return holding(only_small, True)


def memory_limit() -> float:
    """Bytes that a solver may allocate: `RESTOCK_MEMORY_GB`, or 60% of the machine's memory."""
    if given := os.environ.get("RESTOCK_MEMORY_GB"):
        with suppress(ValueError):
            if 0 < float(given) < math.inf:
                return float(given) * 1e9
        raise InputError(f"must be a positive number, not {given!r}", "RESTOCK_MEMORY_GB")
    total = 8e9
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):  # a container's share
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return 0.6 * total


def check_size(states: int, memory: int, operations: int, advice: str) -> None:
    """Raise `TooLarge` unless `memory` bytes and that many arithmetic steps are affordable.

    Give Python ints, which do not overflow.
    """
    if only_small.get() and (memory > _SMALL_MEMORY or operations > _SMALL_OPERATIONS):
        raise TooLarge(f"the exact solution has {_count(states)} states")
    if memory > (limit := memory_limit()):
        need = f"{_count(memory // 10**9 + 1)} GB, where the limit is {limit / 1e9:.3g} GB"
        need += " (RESTOCK_MEMORY_GB)"
    elif operations > MAX_OPERATIONS:
        need = f"some {_count(operations // (6 * 10**10))} minutes"
    else:
        return
    raise TooLarge(
        f"the exact solution has {_count(states)} states and needs {need}. {advice}; or compare "
        "policies by simulation, which `compare` and `restock run` then do by themselves"
    )


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**15 else f"{Decimal(int(number)):.1e}"
