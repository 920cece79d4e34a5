"""Where tasks run: in this process, on a pool of local ones, or on Dask distributed."""

import multiprocessing
import os
import signal
import sys
import threading
from asyncio import CancelledError
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from ...envs import InputError
from ..planning.tasks import Task
from .one_core import one_thread_environment
from .performing import Finished, execute, failure

Stream = Generator[tuple[Task, Finished], None, None]

_ATTEMPTS = 2  # of a task whose worker dies
_CONNECT_SECONDS, _WORKER_SECONDS = 5, 60


def run_here(tasks: Sequence[Task]) -> Stream:
    """One task after another."""
    for task in tasks:
        yield task, execute(task, alone=True)


class _Worker:
    """One process in a pool of its own, so that its death is known to be its task's alone."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # forking after torch or numba can hang
        self._pool = ProcessPoolExecutor(1, context, initializer=_serve_parent)

    def submit(self, task: Task) -> "Future[Finished]":
        try:
            # The first task starts the process, which inherits both settings.
            with one_thread_environment(), _interrupts_held():
                return self._pool.submit(execute, task)
        except BrokenProcessPool as error:  # it died while idle
            future: Future[Finished] = Future()
            future.set_exception(error)
            return future

    def stop(self) -> None:
        for process in list((self._pool._processes or {}).values()):
            process.kill()
        self._pool.shutdown(cancel_futures=True)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Hold Ctrl-C back within, so that a new process does not meet it while it still imports."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def run_on_pool(tasks: Sequence[Task], workers: int) -> Stream:
    """Tasks on `workers` local processes, as they end."""
    waiting, deaths = deque(tasks), Counter[str]()
    idle = [_Worker() for _ in range(workers)]
    running: dict[Future[Finished], tuple[_Worker, Task]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                worker, task = idle[-1], waiting.popleft()
                running[worker.submit(task)] = worker, task
                idle.pop()  # only now, so that an interrupt finds the worker in one of the two
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, task = running.pop(future)
                error = future.exception()
                if not isinstance(error, BrokenProcessPool):
                    idle.append(worker)
                    yield task, Finished(failure(error), {}) if error else future.result()
                    continue
                worker.stop()
                idle.append(_Worker())
                deaths[task.id] += 1
                if deaths[task.id] < _ATTEMPTS:
                    waiting.appendleft(task)
                else:
                    cause = "its worker process died twice; it may have run out of memory"
                    yield task, Finished(failure(InputError(cause)), {})
    finally:
        for worker in idle + [worker for worker, _ in running.values()]:
            worker.stop()


def connect(address: str) -> Any:
    """A client of the Dask scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('needs the extra: pip install ".[dask]"', "--scheduler") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError) as error:
        problem = f"cannot reach a Dask scheduler at {address!r} ({str(error)[:120]})"
        raise InputError(f"{problem}; start one with `dask scheduler`", "--scheduler") from None


def run_on_dask(tasks: Sequence[Task], client: Any) -> Stream:
    """Tasks on a scheduler's workers, as they end. Results come back over the connection."""
    from distributed import as_completed

    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        problem = f"has had no worker for {_WORKER_SECONDS} s; start some with `dask worker`"
        raise InputError(problem, "--scheduler") from None
    futures = client.map(execute, list(tasks), pure=False)
    by_key = {future.key: task for future, task in zip(futures, tasks, strict=True)}
    ending = as_completed(futures, loop=client.loop)
    del futures  # so that each result is freed on the cluster once it is stored here
    for future in ending:
        try:
            finished = future.result()
        except (Exception, CancelledError) as error:  # a dead worker, or a lost scheduler
            finished = Finished(failure(error), {})
        yield by_key[future.key], finished
