"""`compare`, `evaluate` and `regret` take the same things, and leave them as they were."""

import random
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch

from restock.agents import as_policy, load_agent
from restock.baselines import evaluate, make_policy, regret
from restock.baselines.policies.external.generators import global_state
from restock.envs import InputError
from restock.experiments import compare

ID, UNITS = "restock/LostSales-v1", {"observation": "units", "action": "units"}
QUICK = {"paths": 8, "periods": 100, "warmup": 30}
OPTIMUM, BASE_STOCK_19 = 6.093642, 6.316261  # 6.09 and 6.32 in Zipkin (2008)
GLOBAL = {}


def module(level=19):
    layer = torch.nn.Linear(2, 1)
    layer.weight.data.fill_(-1)
    layer.bias.data.fill_(level)
    return torch.nn.Sequential(torch.nn.Dropout(0.1), layer)


class Agent:
    def __init__(self):
        self.network = module()

    def predict(self, observation):
        return self.network(torch.as_tensor(observation, dtype=torch.float32))


@pytest.mark.parametrize(
    "model",
    [
        "base-stock",
        {"kind": "base-stock", "level": 19},
        lambda batch: 19 - batch.sum(axis=1),
        lambda one: max(19 - int(one[0]) - int(one[1]), 0),
        lambda one: 19 - one.sum(),
        module(),
        Agent(),
        Agent().predict,
    ],
)
def test_every_door_takes_every_sort_of_policy(model):
    env = gym.make(ID, **UNITS)
    found, row = evaluate(env, model, **QUICK), compare(env, {"m": model}, **QUICK).iloc[0]
    assert found.exact
    assert found.cost == row["cost"] == pytest.approx(BASE_STOCK_19)
    assert regret(env, model)["loss"].sum() == pytest.approx(BASE_STOCK_19 - OPTIMUM, abs=1e-4)


def test_a_list_of_seeds_gives_their_mean_and_spread():
    env, models = gym.make(ID, **UNITS), [module(19), module(21)]
    costs = [evaluate(env, model, **QUICK).cost for model in models]
    found, row = evaluate(env, models, **QUICK), compare(env, {"m": models}, **QUICK).iloc[0]
    assert row["seed_costs"] == costs
    assert (found.cost, *found.ci95) == pytest.approx((np.mean(costs), *row["ci95"]))
    assert regret(env, models)["loss"].sum() == pytest.approx(found.cost - OPTIMUM, abs=1e-4)


def test_an_id_stands_for_its_env():
    def rule(batch):
        return np.zeros(len(batch))

    assert evaluate(ID, rule, **QUICK).cost == evaluate(gym.make(ID), rule, **QUICK).cost
    with pytest.raises(InputError, match="did you mean 'restock/LostSales-v"):
        evaluate("restock/LostSale-v1", rule)


def test_each_part_of_a_module_gets_its_mode_back():
    network = module()
    network[1].eval()
    evaluate(gym.make(ID, **UNITS), network, **QUICK)
    assert [part.training for part in network.modules()] == [True, True, False]


def test_dropout_that_is_out_of_reach_is_named():
    network = module()
    found = evaluate(
        gym.make(ID, **UNITS), lambda batch: network(torch.tensor(batch).float()), **QUICK
    )
    assert (found.exact, "dropout is on" in found.note) == (False, True)


def test_a_model_that_cannot_be_copied_is_graded_as_it_is():
    class Rule:
        def __reduce__(self):
            return int, ("no number",)

        def __call__(self, batch):
            return 19 - batch.sum(axis=1)

    assert evaluate(gym.make(ID, **UNITS), Rule(), **QUICK).cost == pytest.approx(BASE_STOCK_19)


def test_a_module_that_scores_the_actions_takes_the_best():
    env = gym.make(ID, action="discrete")
    scores = torch.nn.Linear(2, env.action_space.n)
    scores.weight.data.zero_()
    scores.bias.data[4] = 9
    found = evaluate(env, scores, **QUICK)
    assert found.cost == evaluate(env, {"kind": "constant-order", "quantity": 4}, **QUICK).cost
    assert "highest score" in found.note


def test_a_function_that_asks_for_masks_gets_them():
    def most(batch, action_masks):
        return action_masks.sum(axis=-1) - 1

    env = gym.make(ID, action="discrete", max_order=4)
    found = evaluate(env, most, **QUICK)
    assert as_policy(most, env).max_paths is None  # the env's own masks come by the batch
    assert found.cost == evaluate(env, lambda batch: np.full(len(batch), 4), **QUICK).cost


def remembers_globally(one):
    order, GLOBAL["last"] = GLOBAL["last"], max(19 - one.sum() - GLOBAL["last"], 0)
    return order


def test_memory_that_cannot_be_copied_is_not_mixed_between_paths():
    GLOBAL["last"], last = 0, [0]

    def remembers(one):
        order, last[0] = last[0], max(19 - one.sum() - last[0], 0)
        return order

    env = gym.make(ID, **UNITS)
    right = evaluate(env, remembers, **QUICK)
    assert evaluate(env, remembers_globally, **QUICK).cost == pytest.approx(right.cost, rel=0.02)
    assert last == [0]


def reads_globally(one):
    return 19 - GLOBAL["env"].unwrapped.get_state().position[0]


def test_a_model_that_reads_the_users_own_env_is_refused():
    GLOBAL["env"] = env = gym.make(ID, **UNITS)
    with pytest.raises(InputError, match="through a global name"):
        evaluate(env, reads_globally)
    assert env.unwrapped.get_state().period == 0


def test_an_unbounded_row_is_also_a_warning():
    with pytest.warns(UserWarning, match="'m' has no finite cost: stock grows.*more than is sold"):
        table = compare(gym.make(ID, **UNITS), {"m": lambda batch: 9 + 0 * batch[:, 0]}, paths=8)
    assert table["unbounded"][0]


def test_nothing_changes_the_global_generators(tmp_path):
    def noisy(batch):
        noise = random.random() + np.random.rand(len(batch)) + torch.rand(1).item()  # noqa: NPY002
        return 18 - batch.sum(axis=1) + noise

    env, before = gym.make(ID, **UNITS), global_state()
    assert evaluate(env, noisy, **QUICK).cost == compare(env, {"m": noisy}, **QUICK)["cost"][0]
    regret(env, noisy, most=50)
    for kind, settings in {"ppo": {"num_envs": 4, "steps": 1}, "pathwise": {"steps": 0}}.items():
        make_policy(kind, env, **settings).save(tmp_path)
        load_agent(tmp_path)
    assert global_state() == before


def test_the_agents_are_kinds_at_once_and_lists_of_kinds_load_no_torch():
    code = """
import random, sys
before = random.getstate()
from restock.baselines import POLICY_KINDS, evaluate
try:
    evaluate("shang-song-1", "s-S")
except ValueError as error:
    assert "these kinds fit" in str(error)
evaluate("restock/LostSales-v1", lambda batch: 0 * batch[:, 0], paths=2, method="simulation")
from restock.baselines.policies.kinds import summary_of
summaries = {kind: summary_of(kind) for kind in POLICY_KINDS.names()}
assert summaries["ppo"].startswith("Proximal") and "torch" not in sys.modules
assert POLICY_KINDS.get("ppo").__name__ == "Ppo" and random.getstate() == before
"""
    subprocess.run([sys.executable, "-c", code], check=True)
