import gymnasium as gym
import numpy as np
import pytest

from restock.baselines import Unsolvable, make_policy, solve
from restock.baselines.policies.assuming import Assuming
from restock.baselines.robust.rule import conic
from restock.envs import InputError, make_system, simulate

RULES = ("truncated", "linear", "static")
IMA = {"kind": "ima", "mean": 100, "half_width": 20, "alpha": 0.5}
EVERYTHING = {
    "lead_time": 3,
    "horizon": 7,
    "initial_stock": -10,
    "initial_pipeline": [120, 90, 130],
    "holding_cost": [1, 2, 1, 3, 1, 2, 1],
    "unit_cost": [1, 3, 1, 2, 1, 1, 1],
    "transit_holding_cost": [0.5, 0.2, 0.1, 0.9, 0.3, 0.4, 0.2],
    "max_order": [150, 90, 140, 110, 100, 100, 100],
    "terminal_holding_cost": 4,
    "terminal_shortage_cost": 7,
    "discount": 0.9,
}


def stage(**keys):
    defaults = {"horizon": 4, "holding_cost": 1, "shortage_cost": 9, "demand": IMA}
    return make_system(kind="single-stage", **defaults | keys)


def rule_for(system, **settings):
    return make_policy("robust-rule", system, **settings)


def cost_of(system, policy, paths=20_000):
    """The simulated cost, and twice the half-width of its interval."""
    result = simulate(system, policy, paths=paths)
    return result.cost, 2 * (result.ci95[1] - result.cost)


@pytest.mark.parametrize(
    ("name", "half_width", "printed"),
    [
        ("see-T5-alpha0.5-b50", 40, (116.7, 129.6, 150.5)),
        ("see-T5-alpha1-b50", 40, (195.2, 222.9, 223.3)),
        ("see-T10-alpha0.75-b30", 20, (215.4, 241.9, 295.6)),
    ],
)
def test_bounds_are_those_of_tables_4_1_and_4_2(name, half_width, printed):
    known = {"covariance": (0.58 * half_width) ** 2, "deviations": 0.58 * half_width}
    bounds = [rule_for(name, rule=rule, **known).bound for rule in RULES]
    assert bounds == pytest.approx(printed, rel=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        EVERYTHING,
        {"demand": {"kind": "gamma", "mean": [50, 80, 20, 60], "sd": 15}, "max_order": 70},
        {"demand": {"kind": "normal", "mean": 5, "sd": 5}, "lead_time": 1, "unit_cost": 2},
        {"demand": {"kind": "poisson", "mean": 0.7}, "fixed_cost": 1},
        {"demand": {"kind": "arma", "mean": 50, "sd": 8, "ar": [-0.6], "ma": [0.3]}},
        {"demand": IMA | {"half_width": [0, 20, 0, 10]}},
    ],
)
def test_cost_lies_between_the_optimum_and_the_bound(keys):
    system = stage(**keys)
    optimum = 0 if keys.get("demand", IMA)["kind"] == "arma" else solve(system).lower
    policies = [rule_for(system, rule=rule) for rule in RULES]
    for policy in policies:
        cost, error = cost_of(system, policy)
        assert optimum - error <= cost <= policy.bound + error
    truncated, linear, static = (policy.parameters["objective"] for policy in policies)
    assert truncated <= linear * (1 + 1e-5)
    assert linear <= static * (1 + 1e-5)


@pytest.mark.parametrize("rule", RULES)
def test_without_uncertainty_bound_cost_and_optimum_agree(rule):
    means = [100, 90, 120, 80, 130, 140, 60]
    demand = {"kind": "normal", "mean": means, "sd": 0, "whole_units": True}
    system = stage(**EVERYTHING, demand=demand)
    policy = rule_for(system, rule=rule)
    assert policy.bound == pytest.approx(solve(system).cost, rel=3e-5)
    assert cost_of(system, policy, 100)[0] == pytest.approx(policy.bound, rel=3e-5)


def test_fixed_costs_fall_on_the_ordering_periods():
    system = stage(demand=IMA | {"half_width": 0}, fixed_cost=[50, 60, 70, 80], discount=0.5)
    policy = rule_for(system, ordering_periods=[0, 2])
    assert policy.parameters["base"] == pytest.approx([200, 0, 200, 0], abs=1e-2)
    assert policy.bound == pytest.approx(50 + 100 + (70 + 100) / 4, rel=1e-4)
    assert cost_of(system, policy, 10)[0] == pytest.approx(policy.bound, rel=1e-4)


def test_no_order_can_arrive_in_time():
    system = stage(lead_time=5, initial_stock=10, holding_cost=0, demand=IMA | {"alpha": 0})
    assert rule_for(system).bound == pytest.approx(9 * (90 + 190 + 290 + 390), rel=1e-4)


def test_rounding_to_whole_units_leaves_the_expected_cost_as_it_is():
    demand = {"kind": "discrete", "values": [0, 1], "probabilities": [0.6, 0.4]}
    whole = stage(demand=demand, horizon=8)
    policy = rule_for(whole, rule="static")
    totals = np.cumsum(policy.parameters["base"])
    laws = [whole.demands[0].total(t + 1) for t in range(8)]
    unrounded = sum(law.leftover(x) + 9 * law.loss(x) for law, x in zip(laws, totals, strict=True))
    cost, error = cost_of(whole, policy, 50_000)
    assert abs(totals - np.rint(totals)).max() > 0.2
    assert cost == pytest.approx(unrounded, abs=error)


def test_the_bound_allows_for_demand_clipped_at_zero():
    system = stage(demand=IMA | {"mean": 0, "alpha": 0}, max_order=0, holding_cost=0)
    policy = rule_for(system)
    assert policy.parameters["objective"] < 9 * 5 * (1 + 2 + 3 + 4) < policy.bound
    unclipped = rule_for(stage())
    assert unclipped.bound == pytest.approx(unclipped.parameters["objective"], rel=2e-5)


@pytest.mark.parametrize("max_order", [1e6, 1e12])
def test_a_capacity_beyond_all_need_changes_nothing(max_order):
    demand = {"kind": "normal", "mean": 10, "sd": 1}
    unlimited = rule_for(stage(demand=demand)).bound
    limited = rule_for(stage(demand=demand, max_order=max_order)).bound
    assert limited == pytest.approx(unlimited, rel=1e-3)


def test_small_orders_are_placed_beside_a_huge_one():
    system = stage(demand={"kind": "normal", "mean": [1e6, 0.5, 0.5, 0.5], "sd": 0})
    policy = rule_for(system)
    assert cost_of(system, policy, 2)[0] <= policy.bound < 0.01


def test_shocks_lost_in_the_solvers_tolerance_give_no_bound():
    assert rule_for(stage(demand={"kind": "normal", "mean": [1e7, 5, 5, 5], "sd": 1})).bound is None


def test_less_knowledge_gives_a_higher_bound_and_wrong_knowledge_none():
    system = stage(max_order=130)
    informed = rule_for(system).bound
    for less in ({"deviations": "absent"}, {"support": False}):
        assert rule_for(system, **less).bound > informed * 1.001
    correlated = 400 / 3 * (np.eye(4) + 0.2)
    assert rule_for(system, covariance=correlated).bound > rule_for(system, deviations=False).bound
    for wrong in (
        {"support": [20, 19]},
        {"covariance": 100},
        {"deviations": [[9, 20, 20, 20], 20]},
    ):
        assert rule_for(system, **wrong).bound is None


def test_at_even_odds_each_kind_of_knowledge_has_its_closed_form():
    system, sd = stage(horizon=1, shortage_cost=1), 20 / 3**0.5
    assert rule_for(system).bound == pytest.approx(sd, rel=1e-4)
    chernoff = sd * (2 * np.log(2)) ** 0.5
    assert rule_for(system, covariance="absent").bound == pytest.approx(chernoff, rel=1e-3)
    assert rule_for(system, covariance=False, deviations=False).bound == pytest.approx(20, rel=1e-4)


def test_estimates_approach_the_truth():
    system = stage(max_order=130)
    estimated = dict.fromkeys(("support", "covariance", "deviations"), "estimated")
    shocks = np.random.default_rng(0).uniform(-20, 20, (1000, 6))
    paths = 100 + shocks + 0.5 * (np.cumsum(shocks, axis=1) - shocks)
    for samples in (2000, paths):
        policy = rule_for(system, samples=samples, **estimated)
        assert policy.parameters["objective"] == pytest.approx(rule_for(system).bound, rel=0.03)
        assert policy.bound is None  # a sample's range is inside the support


def test_it_recovers_shocks_from_demand_under_its_own_model():
    """With ample capacity the rule is the optimal one: it replaces a shock and its after-effect."""
    believed = stage(unit_cost=0, shortage_cost=99)
    policy = rule_for(believed, rule="linear")
    assert policy.parameters["weights"][2] == pytest.approx([0.5, 1.5], abs=1e-3)
    # Under a steady demand of 110, the shocks that it infers are 10, 5, 2.5.
    real = stage(demand={"kind": "normal", "mean": 110, "sd": 0})
    result = simulate(real, Assuming(real, policy), paths=2)
    assert result.cost == pytest.approx(10 + 15 + 17.5 + 18.75, rel=1e-3)


def test_predict_follows_the_rule_in_a_gymnasium_loop():
    env = gym.make("restock/SingleStage-v0", system=stage(), observation="units", action="units")
    policy = rule_for(env)
    for seed in (0, 1):
        observation, _ = env.reset(seed=seed)
        for _ in range(4):
            action, _ = policy.predict(observation)
            # The optimal order-up-to level is the forecast plus a constant.
            assert observation[0] + action[0] - observation[1] == pytest.approx(20, abs=1e-2)
            observation, *_ = env.step(action)


def test_a_failed_solve_is_retried_and_then_reported(monkeypatch):
    expected = rule_for(stage()).bound
    monkeypatch.setattr(conic, "ATTEMPTS", ({"max_iter": 2}, *conic.ATTEMPTS[1:]))
    assert rule_for(stage()).bound == pytest.approx(expected, rel=1e-4)
    monkeypatch.setattr(conic, "ATTEMPTS", ({"max_iter": 2}, {"max_iter": 3}))
    with pytest.raises(Unsolvable, match="MaxIterations, then MaxIterations"):
        rule_for(stage())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rule": "truncate"}, "did you mean 'truncated'"),
        ({"covariance": np.ones((4, 4)) - np.eye(4) / 2}, "not positive semi-definite"),
        ({"covariance": np.tri(4)}, "not symmetric"),
        ({"covariance": np.eye(3)}, "give 4 by 4"),
        ({"covariance": [[1, 0], [0]]}, "different lengths"),
        ({"covariance": -1}, "covariance: must be 0 or more"),
        ({"support": [1, 2, 3]}, "two entries"),
        ({"deviations": [[1, 2], 3]}, "one per period"),
        ({"deviations": float("nan")}, "NaN"),
        ({"support": False, "covariance": False, "deviations": False}, "give one"),
        ({"samples": 100}, "has no effect"),
        ({"support": "estimated", "samples": [5]}, "at least 2"),
        ({"ordering_periods": [0, 4]}, "after the horizon"),
        ({"ordering_periods": 2}, "must be a list"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        rule_for(stage(), **settings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"horizon": None}, "needs a horizon"),
        ({"horizon": 100}, "limited to 60 periods"),
        ({"horizon": 40, "demand": IMA | {"alpha": 3}}, "cannot be recovered"),
        ({"max_stock": 200}, "does not handle max_stock"),
    ],
)
def test_unfit_systems_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        rule_for(stage(**keys))


def test_history_blind_is_optimal_for_independent_demand_and_blind_otherwise():
    system = stage(demand={"kind": "poisson", "mean": [3, 9, 2, 6]}, lead_time=1, max_order=7)
    blind = make_policy("history-blind-base-stock", system)
    assert cost_of(system, blind, 500) == cost_of(system, solve(system).policy, 500)
    name = "see-T5-alpha1-b50"
    cost, error = cost_of(name, make_policy("history-blind-base-stock", name), 100_000)
    assert cost == pytest.approx(158, abs=error + 0.5)  # table 4.1
