"""The models of sb3-contrib, and rl_zoo3's patches, get the grade of a real loop."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from restock.baselines import evaluate, regret
from restock.envs import InputError, State
from restock.envs.streams import derive_seed, draw_keys

pytestmark = pytest.mark.slow

ID, PATHS = "restock/LostSales-v1", 8


def real_costs(env, model, masked=False):
    costs = []
    for key in draw_keys(derive_seed(0, "grading"), PATHS):
        start = State.initial(env.unwrapped.interface.layout)
        start.keys = np.array([key])
        (observation, _), state, over, cost = env.reset(options={"state": start}), None, False, 0
        while not over:
            masks = {"action_masks": env.get_wrapper_attr("action_masks")()} if masked else {}
            action, state = model.predict(observation, state, deterministic=True, **masks)
            observation, reward, over, *_ = env.step(action)
            cost -= reward
        costs.append(cost)
    return costs


def up_to_15(env):
    return np.arange(env.action_space.n) <= max(15 - env.unwrapped.get_state().position.item(), 0)


@pytest.mark.parametrize("masks", ["native", "wrapper", "closure", "stacked"])
def test_maskable_ppo_is_given_its_masks(masks):
    from sb3_contrib import MaskablePPO
    from sb3_contrib.common.wrappers import ActionMasker

    env = base = gym.make(ID, action="discrete", horizon=10, max_stock=17)
    if masks != "native":
        env = ActionMasker(env, (lambda _: up_to_15(base)) if masks == "closure" else up_to_15)
    if masks == "stacked":
        env = gym.wrappers.FrameStackObservation(env, 2)
    model = MaskablePPO("MlpPolicy", env, seed=0)
    model.policy.action_net.bias.data += 0.1 * model.policy.action_net.bias.new(
        range(env.action_space.n)
    )
    found = evaluate(env, model, paths=PATHS)
    assert found.exact == (masks != "stacked")
    assert found.path_costs == pytest.approx(real_costs(env, model, masked=True))


def test_recurrent_ppo_keeps_its_state_on_each_path():
    from sb3_contrib import RecurrentPPO

    env = gym.make(ID, horizon=10)
    small = {"lstm_hidden_size": 4, "net_arch": []}
    model = RecurrentPPO("MlpLstmPolicy", env, seed=0, policy_kwargs=small)
    model.policy.action_net.weight.data.fill_(1)
    found = evaluate(env, model, paths=PATHS)
    assert not found.exact
    assert found.path_costs == pytest.approx(real_costs(env, model))
    assert regret(env, model)["loss"].sum() > 0


def test_a_time_feature_needs_a_horizon():
    from sb3_contrib import TQC
    from sb3_contrib.common.wrappers import TimeFeatureWrapper

    env = TimeFeatureWrapper(gym.make(ID), 200)
    with pytest.raises(InputError, match="time since the last reset"):
        evaluate(env, TQC("MlpPolicy", env, buffer_size=9, seed=0))
    env = TimeFeatureWrapper(gym.make(ID, horizon=10), 10)
    model = TQC("MlpPolicy", env, buffer_size=9, seed=0)
    assert evaluate(env, model, paths=PATHS).path_costs == pytest.approx(real_costs(env, model))


def test_rl_zoo3s_time_limit_changes_no_grade():
    code = f"""
from restock.baselines import evaluate
rule = lambda batch: 0 * batch[:, 0]
before = evaluate("{ID}", rule)
import rl_zoo3
assert before.exact and evaluate("{ID}", rule) == before
"""
    subprocess.run([sys.executable, "-c", code], check=True)
