import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch

from restock.baselines import (
    Unsolvable,
    evaluate,
    fitted_system,
    goodness_of_fit,
    make_policy,
    solve,
)
from restock.envs import InputError, make_system
from restock.envs.simulation.replay import start_replay
from restock.experiments import compare
from restock.experiments.planning.plan import load_plan
from restock.experiments.planning.tasks import policy_tasks
from restock.experiments.running import performing

DAYS = pd.date_range("2024-01-01", periods=280)
MEANS = np.array([4, 4, 4, 6, 9, 20, 2])
SALES = np.random.default_rng(0).poisson(MEANS[DAYS.day_of_week]).astype(float)
TEST = 224  # the first day of the test part
UNITS = {"observation": "units", "action": "units"}


def demand(values=SALES, **keys):
    frame = pd.DataFrame({"x": values, "day_number": range(len(values))}, DAYS[: len(values)])
    return {"kind": "file", "data": frame, "column": "x"} | keys


def keys(values=SALES, **options):
    costs = {"kind": "lost-sales", "lead_time": 1, "holding_cost": 1, "shortage_cost": 9}
    return costs | {"demand": demand(values, **options)}


def by_hand(level):
    stock, total = 0, 0
    for size in SALES[TEST:]:
        total += max(stock - size, 0) + 9 * max(size - stock, 0)
        stock = max(stock - size, 0) + level - stock
    return total / len(SALES[TEST:])


def test_the_test_part_is_replayed_against_the_best_level_in_hindsight():
    policies = {"mine": {"kind": "base-stock", "level": 15}, "optimal": "optimal"}
    table = compare(make_system(keys()), policies).set_index("policy")
    assert table.loc["mine", "cost"] == pytest.approx(by_hand(15))
    assert table.loc["mine", "ci95"][0] < by_hand(15) < table.loc["mine", "ci95"][1]
    assert table["reference"].tolist() == pytest.approx([min(map(by_hand, range(80)))] * 2)
    assert set(table["gap_against"]) == {"hindsight base-stock"}
    assert not table["exact"].any()
    assert "poisson by weekday" in table.loc["fitted DP", "note"]
    assert table.loc["fitted DP", "gap_percent"] < -20  # it knows the weekdays
    with pytest.raises(Unsolvable, match="has no optimum"):
        solve(make_system(keys()))


def test_a_gap_on_a_history_is_a_paired_difference():
    best = min(range(80), key=by_hand)
    policies = {str(level): {"kind": "base-stock", "level": level} for level in (best, best + 1)}
    same, near = compare(make_system(keys()), policies).to_dict("records")
    assert same["gap_percent"] == pytest.approx(0, abs=1e-9)
    assert near["gap_percent"] == pytest.approx(100 * (by_hand(best + 1) / by_hand(best) - 1))
    low, high = near["gap_ci95"]
    assert low < near["gap_percent"] < high
    assert high - low < 100 * np.ptp(near["ci95"]) / near["reference"]


def test_the_true_law_is_chosen_and_starts_on_the_tests_weekday():
    system = make_system(keys(split=[170, 53, 57]))
    fits = {(row["law"], row["by_weekday"]): row for row in goodness_of_fit(system)}
    assert [key for key, row in fits.items() if row["chosen"]] == [("poisson", True)]
    assert fits["poisson", False]["ks_p_value"] < 0.001 < fits["poisson", True]["ks_p_value"]
    means = fitted_system(system).demands[0].mean[:7]
    assert means == pytest.approx(MEANS[DAYS.day_of_week[223:230]], rel=0.25)


@pytest.mark.parametrize("episodes", ["bootstrap", "windows"])
def test_training_episodes_come_from_the_training_part_with_true_signals(episodes):
    shown = {"recent": 2, "weekday": True, "known": "day_number", "ahead": 1, "episodes": episodes}
    envs = gym.make_vec("restock/LostSales-v0", 50, **keys(**shown), **UNITS)
    observations, last = envs.reset(seed=0)[0], None
    for t in range(200):
        following, *_, info = envs.step(np.zeros((50, 1)))
        days = observations[:, 10].astype(int)
        assert days.max() < 168
        assert (info["demand"][:, 0] == SALES[days]).all()
        assert (observations[:, 3:10].argmax(axis=1) == (TEST + t) % 7).all()
        assert (days % 7 == (TEST + t) % 7).all()
        assert (following[:, 10] == observations[:, 11]).all()
        assert last is None or (observations[:, 1] == last).all()
        observations, last = following, info["demand"][:, 0]


def test_an_env_can_replay_the_test_part_and_show_sales_only():
    env = gym.make("restock/LostSales-v0", **keys(part="test", recent=1, sales_only=True), **UNITS)
    assert env.reset()[0][1] == SALES[TEST - 1]
    for t, size in enumerate(SALES[TEST:]):
        observation, _, terminated, truncated, info = env.step([3.0])
        assert (info["demand"][0], observation[1]) == (size, info["served"][0])
        assert (terminated, truncated) == (False, t == 55)


def test_retailers_keep_their_correlation():
    store = {"holding_cost": 1, "shortage_cost": 9}
    retailers = [store | {"demand": demand(values)} for values in (SALES, 2 * SALES)]
    envs = gym.make_vec(
        "restock/Warehouse-v0", 20, warehouse={"holding_cost": 0.5}, retailers=retailers
    )
    envs.reset(seed=0)
    drawn = np.array([envs.step(np.zeros((20, 3)))[4]["demand"] for _ in range(60)])
    assert (drawn[..., 1] == 2 * drawn[..., 0]).all()
    assert drawn[0, :, 0].std() > 0
    retailers[1]["demand"] = demand(SALES[:200])
    with pytest.raises(InputError, match=r"retailers\[1\].demand: must have the same length"):
        gym.make("restock/Warehouse-v0", warehouse={"holding_cost": 0.5}, retailers=retailers)


@pytest.mark.parametrize(
    "policy",
    [
        {"kind": "optimal"},
        {"kind": "base-stock"},
        {"kind": "scarf"},
        {"kind": "forecast", "alpha": 0.2, "safety_factor": 1},
        {"kind": "ppo", "steps": 2000, "num_envs": 8},
        {"kind": "pathwise", "steps": 50_000},
    ],
    ids=lambda policy: policy["kind"],
)
def test_nothing_looks_ahead(policy):
    day, found = TEST + 20, []
    for values in (SALES, np.where(np.arange(280) >= day, SALES[::-1] + 30.5, SALES)):
        case = load_plan(
            {"system": keys(values, recent=3, weekday=True), "policy": [policy]}
        ).cases[0]
        fitted = performing.fitted(policy_tasks(case, case.policies[0])[0])
        run, periods = start_replay(case.system, fitted, "test", 0)
        orders = [run.step()[run.simulator.layout.sent].item() for _ in range(periods)]
        weights = fitted.network.state_dict() if hasattr(fitted, "network") else {}
        found.append((fitted.parameters, orders, weights))
    (parameters, orders, weights), (other_parameters, other_orders, other_weights) = found
    assert parameters == other_parameters
    assert all(torch.equal(weights[name], other_weights[name]) for name in weights)
    assert orders[:21] == other_orders[:21]
    assert orders[21:] != other_orders[21:]


def test_about_95_percent_of_the_bootstrap_intervals_cover_the_long_run_cost():
    law = make_system(keys() | {"demand": {"kind": "poisson", "mean": 5}, "initial_stock": 8})
    cost, rng, covered = (
        evaluate(law, make_policy("base-stock", law, level=13)).cost,
        np.random.default_rng(1),
        [],
    )
    for _ in range(150):
        table = {"kind": "file", "values": rng.poisson(5, 204), "split": [2, 2, 200]}
        system = make_system(law, demand=table)
        low, high = evaluate(system, make_policy("base-stock", law, level=13)).ci95
        covered.append(low <= cost <= high)
    assert 0.89 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"policy": [{"kind": "scarf", "assume": {"demand": {"split": [276, 2, 2]}}}]},
            "real test",
        ),
        ({"evaluation": {"method": "exact"}}, "cannot be exact"),
        ({"system": keys() | {"horizon": 60}}, "needs 60 test periods"),
        ({"policy": [{"kind": "scarf", "name": "hindsight base-stock"}]}, "labels another row"),
    ],
)
def test_what_would_spoil_the_grade_is_refused_at_once(tables, message):
    with pytest.raises(InputError, match=message):
        load_plan({"system": keys()} | tables)


def test_a_weekday_plan_keeps_its_days_in_a_gymnasium_loop():
    env = gym.make("restock/LostSales-v0", **keys(part="test"), **UNITS)
    policy, observation, cost = make_policy("base-stock", env), env.reset()[0], 0
    for _ in range(56):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        cost -= reward / 56
    assert cost == pytest.approx(evaluate(env, policy).cost)
    with pytest.raises(InputError, match="has planned for 71 periods"):
        [policy.predict(observation) for _ in range(16)]
