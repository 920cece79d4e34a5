from functools import cache
from itertools import product

import numpy as np
import pytest

from restock.baselines import Unsolvable, evaluate, solve
from restock.baselines.echelon import optimise_serial
from restock.baselines.solvers.serial.clark_scarf import ClarkScarfMethod
from restock.envs import INSTANCES, State, make_system, simulate
from restock.envs.dynamics.layout import layout_of

POISSON = {"kind": "poisson", "mean": 2}


def chain(top=(), bottom=(), **keys):
    stages = [
        {"lead_time": 1, "holding_cost": 0.5} | dict(top),
        {"lead_time": 1, "holding_cost": 1, "shortage_cost": 6, "demand": POISSON} | dict(bottom),
    ]
    return make_system({"kind": "serial", "stages": stages} | keys)


def random_stages(rng, count, horizon, longest=2):
    def rate(most, low=0.0):
        return rng.uniform(low, most, horizon if rng.random() < 0.5 else None)

    stages = []
    for _ in range(count):
        lead_time = int(rng.integers(longest + 1))
        stage = {"lead_time": lead_time, "holding_cost": rate(2, 0.2), "unit_cost": rate(1.5)}
        stage |= {"transit_holding_cost": rate(1), "initial_stock": int(rng.integers(3))}
        stage |= {"initial_pipeline": rng.integers(2, size=lead_time).tolist()}
        stages.append(stage | ({"terminal_holding_cost": rng.uniform(0, 2)} if horizon else {}))
    chances = rng.dirichlet([2] * 3, horizon).tolist()
    stages[-1] |= {
        "shortage_cost": rate(15, 2),
        "initial_stock": int(rng.integers(-2, 3)),
        "demand": {"kind": "discrete", "values": [0, 1, 2], "probabilities": chances},
    } | ({"terminal_shortage_cost": rng.uniform(0, 9)} if horizon else {})
    if rng.random() < 0.5:
        stages[0]["fixed_cost"] = rate(5)
    return stages


def shuffled(rng, stages, **keys):
    nodes = [
        s | {"name": f"n{i}", "supplier": f"n{i - 1}" if i else None} for i, s in enumerate(stages)
    ]
    nodes = [nodes[i] for i in rng.permutation(len(nodes))]
    return make_system({"kind": "network", "nodes": nodes} | keys)


def brute_force(stages, horizon, discount):
    """Every feasible order in every state, with the period written out from its description."""

    def rate(stage, name, t):
        value = stage.get(name, 0.0)
        value = value[t] if np.ndim(value) else value
        return value + (stage.get(f"terminal_{name}", 0.0) if t == horizon - 1 else 0.0)

    @cache
    def value(t, stock, pipes):
        if t == horizon:
            return 0.0
        stock = [x + sum(pipe[:1]) for x, pipe in zip(stock, pipes, strict=True)]
        needed = 2 * (horizon - t) - sum(stock) - sum(sum(pipe[1:]) for pipe in pipes)
        # Stock at the top may be cheaper to move down than to keep, but never to buy in vain.
        limits = [max(needed, 0), *stock[:-1]]
        best = np.inf
        for orders in product(*(range(limit + 1) for limit in limits)):
            closing, moving, cost = list(stock), [], 0.0
            for i, (stage, order) in enumerate(zip(stages, orders, strict=True)):
                closing[i] += (0 if pipes[i] else order) - sum(orders[i + 1 : i + 2])
                moving.append((*pipes[i][1:], order) if pipes[i] else ())
                cost += rate(stage, "unit_cost", t) * order
                cost += rate(stage, "fixed_cost", t) * (order > 0)
                cost += rate(stage, "transit_holding_cost", t) * sum(moving[i])
                cost += rate(stage, "holding_cost", t) * closing[i] * (i < len(stages) - 1)
            for demand, chance in enumerate(stages[-1]["demand"]["probabilities"][t]):
                net = closing[-1] - demand
                end = rate(stages[-1], "holding_cost" if net > 0 else "shortage_cost", t) * abs(net)
                cost += chance * (
                    end + discount * value(t + 1, (*closing[:-1], net), tuple(moving))
                )
            best = min(best, cost)
        return best

    start = [(stage["initial_stock"], tuple(stage["initial_pipeline"])) for stage in stages]
    return value(0, *zip(*start, strict=True))


def check_against_brute_force(seed, count, horizon):
    rng = np.random.default_rng(seed)
    stages, discount = random_stages(rng, count, horizon, 4 - count), rng.choice([1, 0.8])
    system = shuffled(rng, stages, horizon=horizon, discount=discount)
    solution = solve(system, cache=False)
    assert solution.exact
    assert solution.method == ClarkScarfMethod.name
    assert solution.cost == pytest.approx(brute_force(stages, horizon, discount), rel=1e-9)
    assert evaluate(system, solution.policy, paths=2).cost == pytest.approx(solution.cost)


@pytest.mark.parametrize("seed", range(1, 10))
def test_a_horizon_against_brute_force(seed):
    check_against_brute_force(seed, *((2, 4) if seed % 3 else (3, 3)))


@pytest.mark.parametrize("seed", range(6))
def test_continuing_costs_are_the_limits_of_long_horizons(seed):
    rng = np.random.default_rng(seed)
    stages, discount = random_stages(rng, 3, None), (0.7, 1)[seed % 2]
    system = shuffled(rng, stages, discount=discount)
    solution = solve(system, cache=False)
    short, long = (solve(system.replace(horizon=T), cache=False).cost for T in (80, 120))
    assert solution.exact
    assert solution.cost == pytest.approx((long - short) / 40 if discount == 1 else long, rel=1e-5)
    found = evaluate(system, solution.policy, paths=2, periods=50, warmup=50)
    assert found.cost == pytest.approx(solution.cost)


def test_shang_and_songs_first_row():
    solution = solve("shang-song-1")
    assert solution.cost == pytest.approx(9.688, abs=5e-4)
    assert solution.policy.parameters == {"echelon_level": [22, 18, 13, 8]}
    keys = INSTANCES["shang-song-1"].keys
    free = [stage | {"transit_holding_cost": 0} for stage in keys["stages"]]
    assert solve(keys | {"stages": free}).cost == pytest.approx(6.688, abs=5e-4)


def test_continuous_demand_against_the_textbook_recursion():
    demand = {"kind": "gamma", "mean": 5, "sd": 2}
    solution = solve(chain({"lead_time": 3}, {"demand": demand}))
    laws = [{"kind": "gamma", "mean": 5 * n, "sd": 2 * n**0.5} for n in (3, 2)]
    plan = optimise_serial(holding_costs=[0.5, 1], shortage_cost=6, lead_time_demands=laws)
    assert solution.exact
    assert solution.lower <= plan.cost - 0.5 * 5 * 2 <= solution.upper  # less its transit cost


@pytest.mark.parametrize("keys", [{}, {"discount": 0.9}, {"horizon": 8}])
def test_continuous_demand_with_a_fixed_cost_costs_what_it_claims(keys):
    bottom = {"demand": {"kind": "normal", "mean": 5, "sd": 3}, "initial_stock": 7.3}
    system = chain({"fixed_cost": 20, "lead_time": 0}, bottom, **keys)
    solution = solve(system)
    low, high = simulate(system, solution.policy, paths=2000, periods=200).ci95
    assert solution.exact
    assert solution.cost == pytest.approx((low + high) / 2, abs=high - low)


def test_brackets_hold_for_lumps_that_no_grid_meets():
    def cost(values):
        demand = {"kind": "discrete", "values": values, "probabilities": [0.5, 0.5]}
        return solve(chain(bottom={"demand": demand}))

    units = 10_007  # a prime beyond the denominators that are solved exactly
    found = cost([3337 / units, 27_019 / units])
    assert found.lower < cost([3337, 27_019]).cost / units < found.upper
    assert cost([1 / 3, 2.7]).cost == pytest.approx(cost([10, 81]).cost / 30, rel=1e-12)


@pytest.mark.parametrize("discount", [0.9, 1])
def test_values_are_the_costs_from_other_starts(discount):
    def start(stock):
        top = {"lead_time": 2, "initial_stock": stock, "initial_pipeline": [3], "fixed_cost": 4}
        return chain(top, {"initial_stock": 9 - stock}, discount=discount)

    system = start(0)
    stock = np.array([[0.0, 5, 60], [3, 3, 3], [9, 4, -51]])
    states = State(layout_of(system), stock, np.zeros((0, 3)))
    (values,) = ClarkScarfMethod().cover(system, [states]).values
    costs = np.array([solve(start(x).replace(horizon=200)).cost for x in (0, 5, 60)])
    assert values + (costs[0] - values[0]) * (discount == 1) == pytest.approx(costs)


@pytest.mark.parametrize(
    ("system", "cost"),
    [
        (chain(bottom={"demand": {"kind": "poisson", "mean": 0}}), 0),
        (chain(bottom={"demand": {"kind": "normal", "mean": 2.5, "sd": 0}}), 0),
        (chain({"holding_cost": 0}, {"holding_cost": 0}), 0),
        (chain({"unit_cost": 100}, discount=0.5), 6 * 2 / 0.5**2),  # nothing is ever ordered
        (chain({"fixed_cost": 1e6}, horizon=3), 6 * 2 * (1 + 2 + 3)),
    ],
)
def test_edge_cases(system, cost):
    solution = solve(system)
    assert solution.exact
    assert solution.cost == pytest.approx(cost, abs=1e-6)


@pytest.mark.parametrize(
    "system",
    [
        chain(lost_sales=True),
        chain(echelon_costs=True),
        chain({"max_order": 5}),
        chain(bottom={"max_stock": 9}),
        chain(bottom={"fixed_cost": 1}),
        chain(bottom={"shortage_cost": 0}),
        chain({"fixed_cost": 1, "holding_cost": 0}),
        chain(disruption={"failure": 0.1, "recovery": 0.5}),
        chain(bottom={"demand": {"kind": "arma", "mean": 5, "sd": 1, "ar": [0.5]}}),
    ],
)
def test_misfits(system):
    assert ClarkScarfMethod().refusal(system)


def test_a_huge_problem_is_refused_at_once():
    system = chain({"lead_time": 900}, {"demand": {"kind": "poisson", "mean": 1e8}})
    with pytest.raises(Unsolvable, match="states"):
        ClarkScarfMethod().run(system)
