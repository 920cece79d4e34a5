import csv
import math
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from restock.agents import as_policy
from restock.baselines import TooLarge, Unsolvable, solve
from restock.baselines.solvers.single_stage import lattice, pipeline
from restock.envs import make_system, simulate

# Zipkin (2008), tables 3 and 4, and the same optima to four decimals from an independent program.
ZIPKIN = list(
    csv.DictReader((Path(__file__).parents[2] / "data/zipkin-optima.csv").read_text().splitlines())
)
LOST_SALES = "zipkin-poisson-p9-L2"
BACKLOG = {"kind": "single-stage", "lost_sales": False}


@pytest.mark.parametrize("row", ZIPKIN, ids=lambda row: "-".join(list(row.values())[:3]))
def test_zipkin(row):
    solution = solve(f"zipkin-{row['demand']}-p{row['p']}-L{row['L']}")
    assert solution.exact
    assert solution.cost == pytest.approx(float(row["optimal_recomputed"]), abs=0.00006)
    assert solution.cost == pytest.approx(float(row["optimal"]), abs=0.0051)


def test_lead_time_6():
    assert solve("zipkin-poisson-p4-L6").cost == pytest.approx(4.873, abs=0.0005)


def test_a_fixed_cost_does_not_cut_off_large_orders():
    solution = solve(make_system(LOST_SALES, lead_time=1, fixed_cost=64))
    assert solution.exact
    assert solution.cost == pytest.approx(25.43, abs=0.005)


@pytest.mark.parametrize("action", ["scaled", "units", "order-up-to", "discrete"])
@pytest.mark.parametrize("changes", [{}, {"lead_time": 4}, BACKLOG | {"fixed_cost": 64}])
def test_the_policy_stepped_through_the_env_costs_the_optimum(changes, action):
    system = make_system(LOST_SALES, **changes)
    envs = gym.make_vec("restock/SingleStage-v0", 500, system=system, action=action)
    solution = solve(envs)
    observations, costs = envs.reset(seed=1)[0], np.zeros(500)
    for period in range(500):
        observations, rewards, *_ = envs.step(solution.policy.predict(observations)[0])
        costs -= rewards * (period >= 100) / 400
    assert costs.mean() == pytest.approx(solution.cost, abs=3.5 * stats.sem(costs))


@pytest.mark.parametrize("changes", [{}, BACKLOG])
def test_large_lumps_of_demand_need_no_large_grid(changes):
    def lumpy(size):
        demand = {"kind": "discrete", "values": [0, size], "probabilities": [0.6, 0.4]}
        return solve(make_system(LOST_SALES, demand=demand, **changes))

    assert lumpy(10_000).states < 100
    assert lumpy(10_000).cost == pytest.approx(10_000 * lumpy(1).cost)


@pytest.mark.parametrize("lead_time", [0, 4])
def test_the_brackets_of_a_grid_hold_the_closed_form(lead_time):
    z = stats.norm.ppf(0.7 / 0.88)
    expected = 0.88 * stats.norm.pdf(z) * 8 * math.sqrt(lead_time + 1)
    solution = solve(make_system("snyder-shen-4.1", lead_time=lead_time))
    assert solution.exact
    assert solution.lower <= expected <= solution.upper
    assert "grid" in solution.note


def test_solver_and_simulator_clip_normal_demand_alike():
    system = make_system(
        "snyder-shen-4.1", demand={"kind": "normal", "mean": 1, "sd": 2}, lead_time=1
    )
    solution = solve(system)
    simulated = simulate(system, solution.policy)
    assert simulated.cost == pytest.approx(
        solution.cost, abs=2 * (simulated.ci95[1] - simulated.cost)
    )
    assert abs(solution.cost - 0.88 * stats.norm.pdf(0.8255) * 2 * 2**0.5) > 0.05  # not clipped


@pytest.mark.parametrize(
    "changes",
    [
        {"lost_sales": True, "lead_time": 1, "demand": {"kind": "gamma", "mean": 10, "sd": 6}},
        {"horizon": 6, "lead_time": 1, "fixed_cost": 9, "max_order": 77.77, "initial_stock": 3.21},
        {"discount": 0.9, "unit_cost": 0.3, "demand": {"kind": "lognormal", "mean": 9, "sd": 4}},
        {
            "horizon": 4,
            "lead_time": 1,
            "demand": {"kind": "ima", "mean": 9, "half_width": 8, "alpha": 0.7},
        },
        {
            "horizon": 3,
            "lead_time": 1,
            "lost_sales": True,
            "demand": {"kind": "ima", "mean": 9, "half_width": 6, "alpha": 0.5},
        },
        {
            "random_yield": {
                "kind": "multiplicative",
                "law": {"kind": "uniform", "low": 0.6, "high": 1},
            }
        },
    ],
)
def test_a_grid_policy_costs_what_is_claimed(changes, monkeypatch):
    monkeypatch.setattr(lattice.LatticeProgram, "budget", 1e9)
    solution = solve(make_system("snyder-shen-4.1", **changes), cache=False)
    simulated = simulate(solution.system, solution.policy)
    error = 2 * (simulated.ci95[1] - simulated.cost) + solution.upper - solution.cost
    assert error < 0.02 * solution.cost
    assert simulated.cost == pytest.approx(solution.cost, abs=error)


@pytest.mark.parametrize(
    ("name", "printed"), [("see-T5-alpha0.5-b50", 109), ("see-T10-alpha0.75-b30", 207)]
)
def test_see(name, printed, monkeypatch):  # the OPT columns of See (2009), tables 4.1 and 4.2
    monkeypatch.setattr(lattice.LatticeProgram, "budget", 1e9)
    assert solve(name, cache=False).cost == pytest.approx(printed, rel=0.015)


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({"demand": {"kind": "poisson", "mean": 0}}, 0),
        ({"demand": {"kind": "poisson", "mean": 0}, "initial_stock": 3, **BACKLOG}, 3),
        ({"holding_cost": 0}, 0),
        ({"holding_cost": 0, **BACKLOG}, 0),
        ({"shortage_cost": 0, "unit_cost": 1, **BACKLOG}, 0),
        ({"unit_cost": 10}, 45),
        ({"fixed_cost": 1000}, 45),
        ({"max_order": 0}, 45),
        ({"horizon": 2}, 90),
    ],
)
def test_degenerate_systems(changes, cost):
    solution = solve(make_system(LOST_SALES, **changes))
    assert solution.exact
    assert solution.cost == pytest.approx(cost, abs=1e-6)


@pytest.mark.parametrize("lead_time", [14, 1000])
def test_a_problem_too_large_is_refused_with_its_size(lead_time):
    with pytest.raises(TooLarge, match=r"has [\d,.e+]+ states .* Shorten the lead time"):
        solve(make_system(LOST_SALES, lead_time=lead_time))


def test_a_capacity_below_demand_has_no_optimum():
    with pytest.raises(Unsolvable, match=r"max_order.*grows without limit"):
        solve(make_system(LOST_SALES, max_order=5, **BACKLOG))


def test_an_unconverged_answer_says_so(monkeypatch):
    monkeypatch.setattr(lattice, "sweep_limit", lambda operations: 3)
    solution = solve(LOST_SALES, cache=False)
    assert not solution.exact
    assert "not converged" in solution.note
    assert solution.lower < 6.0936 < solution.upper


def test_an_edge_that_matters_is_reported():
    # With free holding, a larger lot is always cheaper, so no grid is wide enough.
    solution = solve(make_system(LOST_SALES, lead_time=0, holding_cost=0, fixed_cost=10))
    assert not solution.exact
    assert "edge" in solution.note


@pytest.mark.parametrize(
    ("changes", "level"),
    [
        ({"shortage_cost": 99, "values": [2.51, 7.49]}, 22.47),
        (BACKLOG | {"lead_time": 1, "values": [3.14159, 7.38906]}, 14.77812),
    ],
)
def test_values_between_grid_points_leave_honest_brackets(changes, level, monkeypatch):
    monkeypatch.setattr(lattice.LatticeProgram, "budget", 1e8)
    demand = {"kind": "discrete", "values": changes["values"], "probabilities": [0.5, 0.5]}
    keys = {key: value for key, value in changes.items() if key != "values"}
    solution = solve(make_system(LOST_SALES, demand=demand, **keys), cache=False)
    never_short = level - (solution.system.nodes[0].lead_time + 1) * np.mean(demand["values"])
    assert not solution.exact
    assert solution.lower <= never_short <= solution.upper


def test_a_lot_that_pays_only_when_large_is_found(monkeypatch):
    demand = {"kind": "poisson", "mean": [0] + [40] * 5}
    system = make_system(
        LOST_SALES, lead_time=1, horizon=6, demand=demand, fixed_cost=2000, shortage_cost=14
    )
    narrow = staticmethod(lambda system, order: lattice.Extent(0, 100, 100))
    monkeypatch.setattr(pipeline.PipelineProgram, "first_extent", narrow)
    assert solve(system, cache=False).cost < 2500  # never ordering costs 2,800


@pytest.mark.parametrize(
    "changes",
    [
        {
            "lead_time": 0,
            "horizon": 30,
            "shortage_cost": 30,
            "fixed_cost": 2000,
            "demand": {"kind": "poisson", "mean": [1] * 24 + [100] * 6},
        },
        BACKLOG | {"horizon": 20, "shortage_cost": 0, "unit_cost": 1, "terminal_shortage_cost": 20},
        BACKLOG
        | {
            "horizon": 30,
            "discount": 0.9,
            "shortage_cost": 0.5,
            "unit_cost": 10,
            "terminal_shortage_cost": 50,
        },
    ],
)
def test_the_scaled_action_holds_large_optimal_orders(changes):
    system = make_system(LOST_SALES, **changes)
    policy = pickle.loads(pickle.dumps(solve(system).policy))
    through_the_env = as_policy(lambda observations: policy.predict(observations)[0], system)
    costs = [simulate(system, one, paths=500).cost for one in (policy, through_the_env)]
    assert costs[0] == pytest.approx(costs[1])


def test_capacity_is_held_against_the_long_run_demand():
    regimes = [{"kind": "poisson", "mean": mean} for mean in (2, 8)]
    demand = {
        "kind": "markov",
        "regimes": regimes,
        "transition": [[0, 1], [1, 0]],
        "initial_regime": 1,
    }
    assert solve(make_system(LOST_SALES, demand=demand, max_order=7, **BACKLOG)).exact
    halved = {"kind": "multiplicative", "law": {"kind": "uniform", "low": 0.4, "high": 0.6}}
    for changes in ({"demand": demand, "max_order": 4}, {"random_yield": halved, "max_order": 6}):
        with pytest.raises(Unsolvable, match="mean demand of 5"):
            solve(make_system(LOST_SALES, **BACKLOG, **changes))


def test_a_far_start_and_a_heavy_tail_need_no_large_grid():
    assert solve(make_system(LOST_SALES, initial_stock=100_000, **BACKLOG)).states < 200
    heavy = make_system("snyder-shen-4.1", demand={"kind": "lognormal", "mean": 10, "sd": 30})
    law, solution = heavy.demands[0].law(), solve(heavy)
    level = law.quantile(0.7 / 0.88)
    assert solution.lower <= 0.18 * law.leftover(level) + 0.7 * law.loss(level) <= solution.upper
