"""Random stacks of wrappers and kinds of model: a grade agrees with a real loop, or is refused."""

import io
import random
from collections import deque

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from scipy import stats
from stable_baselines3 import PPO

from restock.agents import as_policy
from restock.baselines import evaluate
from restock.envs import InputError, State
from restock.envs.simulation.paths import Paths
from restock.envs.streams import derive_seed, draw_keys

PATHS, HORIZON, PERIODS = 12, 12, 130
POISSON, UNIFORM = {"kind": "poisson", "mean": 5}, {"kind": "uniform", "low": 1, "high": 9}


def unbounded(size):
    return spaces.Box(-np.inf, np.inf, (size,), np.float32)


class Smoothed(gym.ObservationWrapper):
    def reset(self, **keywords):
        self.mean = 0.0
        return super().reset(**keywords)

    def observation(self, observation):
        self.mean = 0.5 * (self.mean + observation)
        return self.mean


class WithReward(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = unbounded(env.observation_space.shape[0] + 1)

    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        return np.append(observation, np.float32(0)), info

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return np.append(observation, np.float32(reward / 50)), reward, *rest


class Repeated(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[2] else self.env.step(action)


class Peeking(gym.ObservationWrapper):
    def observation(self, observation):
        return observation + np.float32(self.unwrapped.get_state().net_stock[0, 0] > 6)


class Late(gym.ActionWrapper):
    """Looks like a plain map for longer than a trial lasts."""

    steps = 0

    def action(self, action):
        self.steps += 1
        return action - 0.3 * (self.steps > 110)


class OwnNoise(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.rng = np.random.default_rng(random.getrandbits(32))

    def action(self, action):
        return action + self.rng.normal(0, 0.3)


def closure_with_memory(env):
    last = deque([0.0], maxlen=2)

    def delayed(action):
        last.append(action)
        return (last[0] + last[1]) / 2

    return wrappers.TransformAction(env, delayed, None)


def closure_over_env(env):
    def shifted(observation):
        return observation + np.float32(env.unwrapped.get_state().position[0, 0] / 20)

    return wrappers.TransformObservation(env, shifted, None)


def frozen_normaliser(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.mean += 0.3
    env.update_running_mean = False
    return env


def as_dict_and_back(env):
    space = spaces.Dict(a=env.observation_space)
    return wrappers.FlattenObservation(
        wrappers.TransformObservation(env, lambda o: {"a": o}, space)
    )


CERTAIN = [
    *(Smoothed, WithReward, Repeated, Peeking, Late, closure_with_memory, closure_over_env),
    *(frozen_normaliser, as_dict_and_back, wrappers.ClipAction, wrappers.RecordEpisodeStatistics),
    lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
    lambda env: wrappers.DelayObservation(env, 1),
    lambda env: wrappers.TransformAction(env, lambda action: action / 2, None),
    lambda env: WithReward(wrappers.TransformReward(env, lambda reward: 3 * reward)),
]
RANDOM = [
    OwnNoise,
    lambda env: wrappers.StickyAction(env, 0.4),
    lambda env: wrappers.TransformObservation(env, lambda o: o + np.float32(random.random()), None),
]


def network(size):
    layer = torch.nn.Linear(size, 1)
    layer.weight.data.fill_(-0.3 / size)
    layer.bias.data.fill_(0.03)
    return layer


# Each of these gives a model for an env, and how its owner would ask it about one observation.


def batch_function(env):
    def model(seen):
        return 0.03 - 0.3 * seen.mean(axis=1, keepdims=True)

    return model, lambda seen: model(seen[None])[0]


def single_function(env):
    def model(seen):
        return np.array([0.03 - 0.2 * seen[0] - 0.1 * seen.mean()])

    return model, model


def function_with_memory(env):
    past = [0.0]

    def model(seen):
        past[0] = 0.6 * past[0] - 0.2 * seen.mean(axis=-1, keepdims=True)
        return past[0]

    return model, model


def function_that_reads_the_env(env):
    def model(seen):
        return np.array([0.8 - env.unwrapped.get_state().position[0, 0] / 17])

    return model, model


class Recurrent:
    def predict(self, seen, state=None, episode_start=None, deterministic=False):
        state = (0 if state is None else 0.5 * state) - 0.2 * seen.mean(axis=-1, keepdims=True)
        return state, state


def recurrent(env):
    model, state = Recurrent(), [None]

    def ask(seen):
        action, state[0] = model.predict(seen, state[0])
        return action

    return model, ask


def module_with_dropout(env):
    layer = network(env.observation_space.shape[0])
    model = torch.nn.Sequential(torch.nn.Dropout(0.5), layer)
    return model, lambda seen: layer(torch.tensor(seen, dtype=torch.float32)).detach().numpy()


def loaded_ppo(env):
    if not env.action_space.is_bounded():
        return batch_function(env)
    model = PPO("MlpPolicy", env, policy_kwargs={"net_arch": []})
    model.policy.action_net.load_state_dict(network(env.observation_space.shape[0]).state_dict())
    model.save(file := io.BytesIO())
    file.seek(0)
    return PPO.load(file), lambda seen: model.predict(seen, deterministic=True)[0]


MODELS = [
    *(batch_function, single_function, function_with_memory, function_that_reads_the_env),
    *(recurrent, module_with_dropout, loaded_ppo),
]


def real_cost(make, kind, key, periods):
    """The cost of a plain Gymnasium loop, on the demand of the path with this key."""
    env = make()
    ask, base, costs = kind(env)[1], env.unwrapped, []
    start = State.initial(base.interface.layout)
    start.keys, step = np.array([key]), base.step

    def counted(action):
        result = step(action)
        costs.append(-result[1])
        return result

    base.step, base.np_random = counted, np.random.default_rng(random.getrandbits(32))
    observation, _ = env.reset(options={"state": start})
    while len(costs) < periods:
        observation, *_ = env.step(ask(observation))
    return sum(costs[:periods])


def check(seed):
    """Whether the seed's case is graded; if so, it is graded right."""
    rng = random.Random(seed)
    random.seed(seed)
    is_random, horizon = rng.random() < 0.25, rng.choice([HORIZON, HORIZON, None])
    stack = rng.sample(CERTAIN, rng.randint(0, 3)) + rng.sample(RANDOM, is_random)
    rng.shuffle(stack)
    name = rng.choice(["restock/LostSales-v1", "restock/SingleStage-v1"])
    keys = {"lead_time": rng.randint(1, 2), "demand": rng.choice([POISSON, POISSON, UNIFORM])}
    keys |= {"horizon": horizon} if horizon else {}

    def make():
        env = gym.make(name, disable_env_checker=True, **keys)
        for wrap in stack:
            env = wrap(env)
        return env

    env, kind = make(), MODELS[seed % len(MODELS)]
    paths = draw_keys(derive_seed(0, "grading"), PATHS if horizon or is_random else 3)
    try:
        policy = as_policy(kind(env)[0], env)
        if horizon:
            graded = evaluate(env, policy, paths=PATHS).path_costs
        else:
            graded = Paths(env.unwrapped.system, policy, paths).run(PERIODS)
    except InputError:
        return False
    real = [real_cost(make, kind, key, horizon or PERIODS) for key in paths]
    if is_random:
        assert abs(np.mean(graded - real)) <= 4.5 * stats.sem(graded - real) + 1e-6, seed
    else:
        assert graded == pytest.approx(real, rel=1e-4), seed
    return True


@pytest.mark.parametrize("seeds", [range(14), pytest.param(range(14, 280), marks=pytest.mark.slow)])
def test_a_grade_agrees_with_a_real_loop_or_is_refused(seeds):
    assert np.mean([check(seed) for seed in seeds]) > 0.85
