"""Work that is shared between threads gives what one thread gives, bit for bit."""

import multiprocessing
import os
import threading

import numpy as np
import pytest

from restock.baselines import evaluate, solve
from restock.baselines.evaluation import demand_transitions
from restock.envs import Policy, make_system, threads


def warehouse(count, **keys):
    retailer = {"lead_time": 1, "holding_cost": 1, "shortage_cost": 9, "initial_stock": 1}
    retailer |= keys.pop("retailer", {})
    demand = {"kind": "discrete", "values": [0, 1, 3], "probabilities": [0.3, 0.5, 0.2]}
    retailers = [retailer | {"demand": demand, "shortage_cost": 4 + 5 * i} for i in range(count)]
    top = {"lead_time": 1, "holding_cost": 0.5, "initial_stock": 4}
    return make_system(kind="warehouse", warehouse=top, retailers=retailers, **keys)


SYSTEMS = {
    "pipeline": make_system("zipkin-poisson-p9-L4"),
    "regimes": make_system(
        "zipkin-poisson-p4-L3", disruption={"failure": 0.1, "recovery": 0.9}, horizon=6
    ),
    "short": make_system("zipkin-poisson-p9-L2", disruption={"failure": 0.1, "recovery": 0.9}),
    "forecast": make_system("see-T5-alpha0.5-b30", horizon=2),
    "one retailer": warehouse(1, horizon=4, retailer={"fixed_cost": 2}),
    "three retailers": warehouse(3, horizon=4),
    "lots": warehouse(2, horizon=4, retailer={"fixed_cost": 2, "max_order": 3}),
    "lost sales": warehouse(2, lost_sales=True),
}


def in_small_parts(monkeypatch, work):
    """What `work` gives whole; then in parts on one thread; then in parts on three."""
    found = [work()]
    monkeypatch.setattr(threads, "_PART_SIZE", 100)
    monkeypatch.setattr(demand_transitions, "_BLOCK", 16)
    pools = []
    pool = threads._pool
    monkeypatch.setattr(threads, "_pool", lambda *key: pools.append(key) or pool(*key))
    for count in (1, 3):
        with threads.at_most(count):
            found.append(work())
        assert bool(pools) == (count > 1)
    return found


@pytest.mark.parametrize("name", SYSTEMS)
def test_optima(name, monkeypatch):
    whole, alone, shared = in_small_parts(monkeypatch, lambda: solve(SYSTEMS[name], cache=False))
    assert shared == alone
    assert alone.cost == pytest.approx(whole.cost, rel=1e-12)
    for key, table in alone.tables.items():
        np.testing.assert_array_equal(shared.tables[key], table)


@pytest.mark.parametrize("name", ["pipeline", "regimes", "three retailers", "lost sales"])
def test_exact_grades(name, monkeypatch):
    system, best = SYSTEMS[name], solve(SYSTEMS[name])
    whole, alone, shared = in_small_parts(
        monkeypatch, lambda: evaluate(system, best.policy, method="exact", paths=20)
    )
    assert shared == alone
    assert alone.cost == pytest.approx(whole.cost, rel=1e-10)
    assert shared.cost == pytest.approx(best.cost, rel=1e-6)


def test_a_policy_is_asked_from_the_callers_thread_only(monkeypatch):
    system, callers = SYSTEMS["three retailers"], set()

    class Noting(Policy):
        def orders(self, state):
            callers.add(threading.get_ident())
            return 3 - state.position

    in_small_parts(monkeypatch, lambda: evaluate(system, Noting(system), method="exact", paths=20))
    assert callers == {threading.get_ident()}


@pytest.mark.parametrize(("count", "size"), [(0, 0), (1, 10**9), (7, 10**6), (1000, 10**9)])
def test_spans_cover_everything_once(count, size):
    items = list(range(count))
    assert [item for span in threads.spans(count, size) for item in items[span]] == items


def test_the_caller_does_the_work_where_no_thread_can_start(monkeypatch):
    ended = threads.ThreadPoolExecutor(1)
    ended.shutdown()
    monkeypatch.setattr(threads, "_pool", lambda *key: ended)
    with threads.at_most(2):
        assert threads.in_threads(abs, [-1, -2, -3]) == [1, 2, 3]


def test_an_error_in_a_thread_reaches_the_caller():
    with threads.at_most(2), pytest.raises(ZeroDivisionError):
        threads.in_threads(lambda part: 1 / (part - 7), range(20))


@pytest.mark.parametrize(
    ("asked", "count"), [("1", 1), ("3,2", 3), ("64", 8), ("", 8), ("0", 8), ("all", 8)]
)
def test_the_usual_variable_limits_the_threads(asked, count, monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert threads.threads() == count


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_has_threads_of_its_own():
    def meet():
        both = threading.Barrier(2, timeout=30)
        with threads.at_most(2):
            threads.in_threads(lambda _: both.wait(), range(2))

    meet()
    child = multiprocessing.get_context("fork").Process(target=meet)
    child.start()
    child.join()
    assert child.exitcode == 0
