"""Users' models and functions are graded as they would really run."""

import copy
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

from restock.agents import InventoryVecEnv, as_policy
from restock.baselines import evaluate, make_policy
from restock.envs import InputError

ID = "restock/LostSales-v0"
UNITS = {"observation": "units", "action": "units"}
QUICK = {"paths": 16, "periods": 200, "warmup": 50}
BASE_STOCK_19 = 6.316261  # 6.32 in Zipkin (2008)


def up_to_19(observations):
    return np.maximum(19 - observations.sum(axis=1, keepdims=True), 0)


class Doubled(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(0, 1e19, (2,), np.float64)

    def observation(self, observation):
        return 2 * observation


class Peeking(gym.ObservationWrapper):
    def observation(self, observation):
        return self.unwrapped.get_state().stock[:, 0]


class Capped(gym.Wrapper):
    def step(self, action):
        return self.env.step(np.minimum(action, 4))


def grade(model, env, **options):
    return evaluate(env, as_policy(model, env), **QUICK | options)


def test_a_function_is_graded_exactly():
    result = grade(up_to_19, gym.make(ID, **UNITS))
    assert (result.exact, result.cost) == (True, pytest.approx(BASE_STOCK_19))


def test_wrappers_that_map_keep_it_exact():
    env = wrappers.RescaleAction(
        Doubled(gym.make(ID, action_limit=20, **UNITS)), np.float32(0), np.float32(1)
    )
    result = grade(lambda doubled: up_to_19(doubled / 2) / 20, env)
    assert (result.exact, result.cost) == (True, pytest.approx(BASE_STOCK_19))


@pytest.mark.parametrize(
    ("wrap", "model", "same"),
    [
        (Peeking, up_to_19, up_to_19),
        (Capped, up_to_19, lambda observations: np.minimum(up_to_19(observations), 4)),
        (
            lambda env: wrappers.FrameStackObservation(env, 3),
            lambda o: up_to_19(o[:, -1]),
            up_to_19,
        ),
    ],
)
def test_other_wrappers_are_really_stepped_through(wrap, model, same):
    env = gym.make(ID, **UNITS)
    result = grade(model, wrap(env))
    assert not result.exact
    assert result.cost == pytest.approx(grade(same, env, method="simulation").cost)


def test_a_function_with_chance_or_memory_is_never_called_exact():
    env, rng, calls = gym.make(ID, **UNITS), np.random.default_rng(0), []

    def noisy(observations):
        return up_to_19(observations) + (rng.random((len(observations), 1)) < 0.01)

    def every_other(observations):
        calls.append(1)
        return up_to_19(observations) * (len(calls) % 2)

    assert not grade(noisy, env).exact
    assert not grade(every_other, env).exact


def stepped_cost(model, venv, steps=1500):
    observations, costs = venv.reset(), []
    for _ in range(steps):
        observations, _, _, infos = venv.step(model.predict(observations, deterministic=True)[0])
        costs.append([info["holding_cost"] + info["shortage_cost"] for info in infos])
    return np.mean(costs[100:], axis=0)


def sensitive_model(venv):
    """An untrained model whose orders fall steeply with what it observes."""
    model = PPO(
        "MlpPolicy",
        venv,
        n_steps=32,
        batch_size=32,
        n_epochs=1,
        seed=0,
        policy_kwargs={"net_arch": []},
    )
    model.policy.action_net.weight.data.fill_(-0.3)
    return model.learn(64 * venv.num_envs)


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("native", [False, True])
def test_a_model_is_graded_behind_its_frozen_normaliser(native, stacked):
    inner = (
        InventoryVecEnv(ID, 8, observation="units")
        if native
        else make_vec_env(ID, 8, env_kwargs={"observation": "units"})
    )
    normaliser = VecNormalize(inner)
    venv = VecFrameStack(normaliser, 2) if stacked else normaliser
    model = sensitive_model(venv)
    before = copy.deepcopy(normaliser.obs_rms)
    result = grade(model, gym.make(ID))  # a plain env: the model brings its own wrappers
    assert result.exact != stacked
    assert normaliser.training
    assert (normaliser.obs_rms.count, *normaliser.obs_rms.mean) == (before.count, *before.mean)
    normaliser.training = False
    costs = stepped_cost(model, venv)
    error = 4 * stats.sem(costs) + result.ci95[1] - result.cost
    assert result.cost == pytest.approx(costs.mean(), abs=error)
    model.env = None  # as after loading: now the caller must bring them
    assert grade(model, venv).cost == result.cost


def test_gymnasiums_normaliser_is_frozen_too():
    env = wrappers.NormalizeObservation(gym.make(ID, **UNITS))
    env.reset(seed=0)
    for _ in range(50):
        env.step([4.0])
    mean, sd, count = env.obs_rms.mean.copy(), np.sqrt(env.obs_rms.var + 1e-8), env.obs_rms.count
    result = grade(lambda observations: up_to_19(observations * sd + mean), env)
    assert (result.cost, env.obs_rms.count) == (pytest.approx(BASE_STOCK_19), count)


def test_a_wrapper_hidden_in_a_subprocess_is_refused():
    venv = SubprocVecEnv([partial(wrappers.ClipAction, gym.make(ID))], "spawn")
    try:
        with pytest.raises(InputError, match="cannot copy the wrapper ClipAction"):
            as_policy(up_to_19, venv)
    finally:
        venv.close()


def test_a_baseline_keeps_its_units_in_any_env():
    policy = make_policy("base-stock", gym.make(ID), level=19)
    assert grade(policy, gym.make(ID, action_limit=2)).cost == pytest.approx(BASE_STOCK_19)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda observations: np.full(len(observations), np.nan), "NaN"),
        (lambda observations: observations, "has shape"),
        (3, "must be a kind"),
    ],
)
def test_a_bad_model_gets_a_clear_error(model, message):
    with pytest.raises(InputError, match=message):
        grade(model, gym.make(ID))
