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

from restock.agents import InventoryVecEnv
from restock.baselines import evaluate, make_policy
from restock.envs import InputError, InventoryEnv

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
    return evaluate(env, model, **QUICK | options)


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


def stepped_cost(model, venv, steps=1000):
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
        InventoryVecEnv(ID, 4, observation="units")
        if native
        else make_vec_env(ID, 4, env_kwargs={"observation": "units"})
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


@pytest.mark.parametrize("library", ["gymnasium", pytest.param("sb3", marks=pytest.mark.slow)])
def test_wrappers_are_fetched_from_a_subprocess_as_they_are_now(library):
    def halved_env():
        env = wrappers.NormalizeObservation(gym.make(ID, **UNITS))
        return wrappers.TransformAction(env, lambda action: action / 2, None)

    if library == "sb3":
        envs = SubprocVecEnv([halved_env], "spawn")
    else:
        envs = gym.vector.AsyncVectorEnv([halved_env], context="spawn")
    try:
        envs.reset()
        for _ in range(20):
            envs.step(np.full((1, 1), 9.0))
        (seen,) = envs.get_attr("obs_rms")
        result = grade(lambda o: 2 * up_to_19(o * np.sqrt(seen.var + 1e-8) + seen.mean), envs)
        assert (result.exact, result.cost) == (True, pytest.approx(BASE_STOCK_19))
        assert envs.get_attr("obs_rms")[0].count == seen.count
    finally:
        envs.close()
    with pytest.raises(InputError, match="is closed"):
        grade(up_to_19, envs)


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
def test_gymnasiums_vector_wrappers_are_stepped(mode):
    envs = gym.make_vec("restock/LostSales-v1", 3, vectorization_mode=mode, **UNITS)
    doubled = wrappers.vector.TransformObservation(envs, lambda batch: 2 * batch)
    result = grade(lambda observations: up_to_19(observations / 2), doubled)
    assert result.cost == pytest.approx(grade(up_to_19, envs, method="simulation").cost)


def test_a_subclass_of_the_env_keeps_its_own_step():
    class CappedEnv(InventoryEnv):
        def step(self, action):
            return super().step(np.minimum(action, 4))

    own = grade(up_to_19, CappedEnv(kind="lost-sales", **UNITS))
    assert own.cost == grade(up_to_19, Capped(gym.make(ID, **UNITS))).cost


class Budgeted(gym.Wrapper):
    def reset(self, **keywords):
        self.left = 1100.0
        return self.env.reset(**keywords)

    def step(self, action):
        action = np.minimum(action, self.left)
        self.left -= action.item()
        return self.env.step(action)


def by_the_clock(observations):
    return up_to_19(observations[:, :2]) + (observations[:, -1:] < 100)


@pytest.mark.parametrize(
    ("wrap", "model"), [(wrappers.TimeAwareObservation, by_the_clock), (Budgeted, up_to_19)]
)
def test_orders_that_follow_the_episodes_clock_have_no_long_run_cost(wrap, model):
    with pytest.raises(InputError, match="time since the last reset"):
        grade(model, wrap(gym.make("restock/LostSales-v1", **UNITS)))
    assert grade(model, wrap(gym.make("restock/LostSales-v1", horizon=9, **UNITS))).cost > 0


def test_a_clock_is_no_obstacle_if_it_is_ignored_or_never_starts_again():
    env = wrappers.TimeAwareObservation(gym.make("restock/LostSales-v1", **UNITS))
    assert "one endless episode" in grade(lambda o: up_to_19(o[:, :2]), env).note
    long = wrappers.TimeAwareObservation(gym.make(ID, **UNITS))
    assert "only the start of an episode" in grade(by_the_clock, long).note


def test_a_map_that_reads_the_time_limits_clock_is_no_map():
    class Late(gym.ActionWrapper):
        def action(self, action):
            return action + (self.get_wrapper_attr("_elapsed_steps") > 120)

    env = Late(gym.make(ID, horizon=150, **UNITS))
    env.reset()
    rule = grade(lambda o: up_to_19(o[:, :2]) + (o[:, 2:] > 120), env.env)
    assert grade(lambda o: up_to_19(o[:, :2]), env).path_costs == pytest.approx(rule.path_costs)


def test_a_wrapper_that_changes_the_system_is_refused():
    class Spoiling(gym.Wrapper):
        def step(self, action):
            state = self.unwrapped.get_state()
            state.stock[0] //= 2
            self.unwrapped.set_state(state)
            return self.env.step(action)

    with pytest.raises(InputError, match="changes the env's state"):
        grade(up_to_19, Spoiling(gym.make(ID, **UNITS)))


def test_envs_of_different_systems_are_refused():
    envs = gym.vector.SyncVectorEnv(
        [partial(gym.make, ID, shortage_cost=p, **UNITS) for p in (4, 9)]
    )
    with pytest.raises(InputError, match="different systems"):
        grade(up_to_19, envs)


class Noisy(gym.ActionWrapper):
    def __init__(self, env, source):
        super().__init__(env)
        self.source, self.own = source, np.random.default_rng()

    def action(self, action):
        rng = {"global": np.random, "env": self.np_random, "own": self.own}[self.source]
        return action + 30 * (rng.random() < 0.001)


@pytest.mark.parametrize("source", ["global", "env", "own"])
def test_even_rare_noise_is_simulated_and_follows_the_seed(source):
    env = Noisy(gym.make(ID, **UNITS), source)
    first, again = (grade(up_to_19, env, paths=4, periods=50) for _ in range(2))
    assert (first.exact, first.cost) == (False, again.cost)


def test_each_path_has_noise_of_its_own():
    class Drawing(gym.ActionWrapper):
        rng = None

        def action(self, action):
            return action + self.rng.integers(1000)

    env = Drawing(
        gym.make(
            ID, horizon=4, demand={"kind": "discrete", "values": [1], "probabilities": [1]}, **UNITS
        )
    )
    env.rng = np.random.default_rng(0)
    assert len(set(grade(up_to_19, env).path_costs)) > 12


def test_a_baseline_keeps_its_units_in_any_env():
    policy = make_policy("base-stock", gym.make(ID), level=19)
    assert grade(policy, gym.make(ID, action_limit=2)).cost == pytest.approx(BASE_STOCK_19)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda observations: np.full(len(observations), np.nan), "NaN"),
        (lambda observations: observations, "has shape"),
        (lambda observations: observations["stock"], "cannot be played.*IndexError"),
        ([], "is empty"),
        (3, "must be a kind"),
    ],
)
def test_a_bad_model_gets_a_clear_error(model, message):
    with pytest.raises(InputError, match=message):
        grade(model, gym.make(ID))
