"""Wall time of large solves and grades on one thread and on every core. Run it on an idle machine.

The exit status is 1 if the number of threads changes any answer.
"""

import argparse
import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from functools import partial
from statistics import median

from measuring import print_head, print_row

from restock.baselines import evaluate, make_policy, solve
from restock.envs import simulate
from restock.envs.threads import at_most, cores, in_threads

ROUNDS, CORES = 3, cores()


def optimum(name):
    """Work that solves an instance."""
    return lambda: solve(name, cache=False).cost


def grade(name, kind, **settings):
    """Work that grades a policy exactly."""
    policy = make_policy(kind, name, **settings).fit()
    return lambda: evaluate(name, policy, method="exact").cost


def halves(name, **settings):
    """Work that simulates the default paths as two halves, as `simulate` could but does not."""
    policy = make_policy("base-stock", name, **settings)
    paths = len(simulate(name, policy).path_costs) // 2
    return lambda: in_threads(lambda k: simulate(name, policy, seed=k, paths=paths).cost, [0, 1])


CASES = {
    "`solve`, `zipkin-poisson-p39-L6`": partial(optimum, "zipkin-poisson-p39-L6"),
    "`solve`, `warehouse-D2-3`": partial(optimum, "warehouse-D2-3"),
    "`solve`, `see-T30-alpha0.5-b30`": partial(optimum, "see-T30-alpha0.5-b30"),
    "`evaluate`, base stock 30 on `zipkin-poisson-p9-L6`": partial(
        grade, "zipkin-poisson-p9-L6", "base-stock", level=30
    ),
    "`evaluate`, the optimum of `warehouse-D1-3`": partial(grade, "warehouse-D1-3", "optimal"),
    "`simulate` in two halves, `zipkin-poisson-p9-L4`": partial(
        halves, "zipkin-poisson-p9-L4", level=30
    ),
    "`simulate` in two halves, `warehouse-D1-3`": partial(halves, "warehouse-D1-3", level=20),
}


@contextmanager
def awake(cpus):
    """Keep `cpus` from sleeping, by loops that yield to any other work."""
    loop = "import os\nos.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))\nwhile True: pass"
    loops = [subprocess.Popen([sys.executable, "-c", loop]) for _ in cpus]
    try:
        for process, cpu in zip(loops, cpus, strict=True):
            os.sched_setaffinity(process.pid, {cpu})
        yield
    finally:
        for process in loops:
            process.kill()


def pin_threads(cpus):
    """Start the helper threads, and give them and this thread a core each."""
    everyone = threading.Barrier(len(cpus))
    free = list(cpus)
    with at_most(len(cpus)):
        in_threads(lambda _: (everyone.wait(), os.sched_setaffinity(0, {free.pop()})), cpus)


def compare(label, work):
    """Print one row, and return whether every answer was the same."""
    seconds, answers = {1: [], CORES: []}, [work()]  # the first call compiles
    for _ in range(ROUNDS):
        for count, times in seconds.items():
            with at_most(count):
                start = time.perf_counter()
                answers.append(work())
                times.append(time.perf_counter() - start)
    one, every = seconds[1], seconds[CORES]
    gain = median(alone / shared for alone, shared in zip(one, every, strict=True))
    same = all(answer == answers[0] for answer in answers)
    verdict = "same" if same else "**DIFFER**"
    print_row(label, f"{median(one):.3g}", f"{median(every):.3g}", f"{gain:.2f}x", verdict)
    return same


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    about = "on Linux, keep every core awake and pin a thread to each: for virtual machines"
    parser.add_argument("--awake", action="store_true", help=about)
    options = parser.parse_args()
    print_head("Work", "Seconds, 1 thread", f"Seconds, {CORES} threads", "Gain", "Answers")
    with ExitStack() as stack:
        if options.awake:
            allowed = sorted(os.sched_getaffinity(0))
            stack.enter_context(awake(allowed))
            pin_threads(allowed)
        agreed = [compare(label, prepare()) for label, prepare in CASES.items()]
    sys.exit(0 if all(agreed) else 1)
