"""Keeping a task to one core, so that workers do not compete and results repeat."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

from ...agents.training import one_thread
from ...envs.threads import at_most

# What OpenMP, the BLAS libraries, torch and Clarabel read as they start.
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "RAYON_NUM_THREADS",
)


@contextmanager
def one_core(alone: bool) -> Iterator[None]:
    """Limit the threads within.

    Torch and BLAS always get one, since their number changes the order of sums. A task that runs
    `alone` is in the user's own process: our solvers may use every core, and nothing is done that
    would outlast the task.
    """
    with ExitStack() as stack:
        if "torch" in sys.modules:  # it has a count of its own, which overrules OpenMP's
            stack.enter_context(one_thread())
        stack.enter_context(threadpool_limits(1))
        stack.enter_context(at_most(None if alone else 1))
        if not alone:
            stack.enter_context(one_thread_environment())
            _start_highs_on_one_thread()
        yield


@contextmanager
def one_thread_environment() -> Iterator[None]:
    """Give one thread to the libraries that load, and the processes that start, within."""
    before = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    try:
        yield
    finally:
        for name in _THREAD_VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(before)


def _start_highs_on_one_thread() -> None:
    """HiGHS reads no variable. Its first run sizes its pool, by default to half the cores."""
    import highspy

    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.run()  # refused if the pool exists already, which cannot be helped
