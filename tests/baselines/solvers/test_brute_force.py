"""The single-stage solvers against a dynamic program that lists every state and order."""

import pytest
import tiny
from by_hand import Model

from restock.baselines import evaluate, make_policy, solve
from restock.envs import make_system


def check(keys, expected):
    solution = solve(make_system(keys), cache=False)
    assert solution.exact
    assert solution.cost == pytest.approx(expected, rel=2e-6, abs=1e-6)
    assert solution.lower - 1e-6 <= solution.cost <= solution.upper + 1e-6
    own = evaluate(solution.system, solution.policy, method="exact", paths=20)
    assert own.cost == pytest.approx(expected, rel=2e-6, abs=1e-6)
    return solution


@pytest.mark.parametrize("seed", range(60))
def test_finite_horizon(seed):
    keys = tiny.system(seed)
    most = 30 if "random_yield" in keys else 16
    choices = lambda state, t: [(a,) for a in range(max(most - sum(state[0][0]), 1))]  # noqa: E731
    check(keys, Model(keys).total_cost(choices))


@pytest.mark.parametrize("criterion", ["average", "discounted"])
@pytest.mark.parametrize("seed", range(20))
def test_continuing(seed, criterion):
    keys = tiny.system(seed, criterion=criterion, longest=2)

    def choices(state, t):
        position = sum(state[0][0])
        return [(a,) for a in range(max(15 - position, 1)) if position + a >= min(position + 4, -2)]

    check(keys, Model(keys).continuing_cost(choices, lowest=-28))


@pytest.mark.parametrize("seed", range(6))
def test_no_baseline_beats_the_optimum(seed):
    system = make_system(tiny.system(seed))
    for kind in ("base-stock", "constant-order"):
        cost = evaluate(system, make_policy(kind, system), method="exact", paths=20).cost
        assert cost >= solve(system).cost - 1e-7
