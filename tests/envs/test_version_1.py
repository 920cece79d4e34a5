"""What clients need of the `-v1` envs: short episodes, true bounds, masks, specs and resets."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as vector_wrappers

from restock import ENV_IDS
from restock.agents import InventoryVecEnv
from restock.envs import InputError, make_system

IDS = [env_id for env_id in ENV_IDS if env_id.endswith("v1")]
LOST_SALES = "restock/LostSales-v1"


def first_ending(env):
    """The number of steps in an episode, and whether it terminated."""
    env.reset(seed=0)
    for steps in range(1, 2000):
        ends = env.step(np.zeros(env.action_space.shape, np.float32))[2:4]
        if np.any(ends):
            return steps, bool(np.all(ends[0]))
    return None


def run_python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(
    "make",
    [
        lambda **keys: gym.make(LOST_SALES, **keys),
        lambda **keys: gym.make(gym.make(LOST_SALES, **keys).spec),
        lambda **keys: gym.make_vec(LOST_SALES, 2, **keys),
        lambda **keys: gym.make_vec(LOST_SALES, 2, "sync", **keys),
    ],
    ids=["make", "spec", "native", "sync"],
)
@pytest.mark.parametrize(
    ("keys", "ending"),
    [
        ({}, (200, False)),
        ({"max_episode_steps": 7}, (7, False)),
        ({"max_episode_steps": 500}, (500, False)),
        ({"horizon": 365}, (365, True)),
    ],
)
def test_episodes_are_short_but_cut_no_horizon(make, keys, ending):
    assert first_ending(make(**keys)) == ending


def test_the_time_limit_can_be_lifted():
    assert first_ending(gym.make(LOST_SALES, max_episode_steps=-1)) is None


def test_bounds_are_true_or_infinite():
    def bounds(env_id, **keys):
        space = gym.make(env_id, observation="units", **keys).observation_space
        return space.low.tolist(), space.high.tolist()

    assert bounds(LOST_SALES) == ([0, 0], [np.inf, np.inf])
    assert bounds(LOST_SALES, max_order=8, max_stock=30) == ([0, 0], [30, 8])
    assert bounds("restock/SingleStage-v1", horizon=4) == ([-np.inf, 0], [np.inf, 4])


def test_rescaling_by_the_bounds_keeps_states_apart():
    env = gym.make(LOST_SALES, max_order=8, max_stock=30)
    env = gym.wrappers.RescaleObservation(env, np.float32(0), np.float32(1))
    env.reset(seed=0)
    seen = [env.step(np.zeros(1, np.float32))[0] for _ in range(50)]
    assert np.ptp(seen, axis=0).min() > 0.2


def test_masks_allow_what_capacities_and_the_suppliers_stock_do():
    env = gym.make(LOST_SALES, action="discrete", initial_stock=9, max_stock=12)
    env.reset(seed=0)
    assert np.flatnonzero(env.unwrapped.action_masks()).tolist() == [0, 1, 2, 3]
    envs = gym.make_vec("restock/Warehouse-v1", 2, action="discrete")
    envs.reset(seed=0)
    own, *retailers = np.split(envs.action_masks()[0], envs.single_action_space.nvec.cumsum()[:-1])
    assert own.all()
    assert [mask.sum() for mask in retailers] == [31] * 3  # the warehouse has 30
    with pytest.raises(InputError, match='masks need action="discrete"'):
        gym.make(LOST_SALES).unwrapped.action_masks()


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_reset_and_step_give_infos_of_one_shape(env_id):
    for env in (gym.make(env_id), gym.make_vec(env_id, 3)):
        infos = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
        at_reset, at_step = ({key: np.shape(info[key]) for key in info} for info in infos)
        assert at_reset == at_step


@pytest.mark.parametrize("name", ["zipkin-poisson-p9-L3", "see-T5-alpha1-b30", "warehouse-D1-2"])
@pytest.mark.parametrize("version", ["v0", "v1"])
def test_a_spec_survives_json(name, version):
    env = gym.make(f"restock/Network-{version}", system=make_system(name), action="units")
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.system == env.unwrapped.system
    assert again.action_space == env.action_space


@pytest.mark.parametrize("env_id", IDS)
def test_a_scaled_reward_is_the_cost_over_that_of_the_rule(env_id):
    plain, scaled = gym.make_vec(env_id, 500), gym.make_vec(env_id, 500, reward="scaled")
    rewards = []
    for envs in (plain, scaled):
        envs.reset(seed=3)
        periods = range(envs.system.horizon or 200)
        rewards.append(np.array([envs.step(np.zeros(envs.action_space.shape))[1] for _ in periods]))
    np.testing.assert_allclose(rewards[1] * scaled.reward_scale, rewards[0])
    assert -2 < rewards[1].mean() < -0.5


def test_the_sb3_vec_env_takes_over_an_envs_reward_and_start():
    env = gym.make(LOST_SALES, reward="scaled", start="initial")
    envs = InventoryVecEnv(env, 2, seed=5)
    np.testing.assert_array_equal(envs.reset()[0], env.reset(seed=5)[0])
    assert envs.step(np.zeros((2, 1)))[1][0] == pytest.approx(env.step(np.zeros(1))[1])


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("env_id", [LOST_SALES, "restock/Allocation-v1"])
def test_autoreset_modes_are_gymnasiums(env_id, mode):
    native = gym.make_vec(env_id, 2, max_episode_steps=3, autoreset_mode=mode)
    sync = gym.make_vec(env_id, 2, "sync", {"autoreset_mode": mode}, max_episode_steps=3)
    assert native.metadata["autoreset_mode"] is mode
    np.testing.assert_array_equal(native.reset(seed=[4, 9])[0], sync.reset(seed=[4, 9])[0])
    for _ in range(10):
        actions = sync.action_space.sample()
        ours, theirs = native.step(actions), sync.step(actions)
        for own, other in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_array_equal(own, other)
        assert ours[4].keys() == theirs[4].keys()
        if mode is AutoresetMode.DISABLED and (ended := ours[2] | ours[3]).any():
            starts = [envs.reset(options={"reset_mask": ended})[0] for envs in (native, sync)]
            np.testing.assert_array_equal(*starts)


def test_gymnasiums_vector_wrappers_work_on_the_native_env():
    envs = vector_wrappers.RecordEpisodeStatistics(gym.make_vec(LOST_SALES, 64))
    normalised = vector_wrappers.NormalizeObservation(envs)
    normalised.reset(seed=0)
    steps = [normalised.step(np.zeros((64, 1))) for _ in range(401)]
    second_episode = steps[201:]
    statistics = steps[-1][4]["episode"]
    assert (statistics["l"] == 200).all()
    np.testing.assert_allclose(statistics["r"], sum(step[1] for step in second_episode))
    assert np.std([step[0] for step in second_episode]) == pytest.approx(1, abs=0.05)


def test_a_reset_of_some_envs_is_refused_with_the_way_out():
    envs = gym.make_vec(LOST_SALES, 2, autoreset_mode="Disabled")
    with pytest.raises(InputError, match='vectorization_mode="sync"'):
        envs.reset(options={"reset_mask": np.array([True, False])})


def test_importing_restock_registers_the_ids_and_loads_nothing_heavy():
    code = """
import sys, gymnasium, restock
print([name for name in ("numba", "torch", "pandas", "matplotlib") if name in sys.modules])
print(gymnasium.make("restock/Serial-v1").action_space.shape)
"""
    assert run_python(code) == "[]\n(4,)"


@pytest.mark.parametrize("start_method", ["spawn", "forkserver"])
def test_a_worker_that_is_handed_only_an_id_finds_it(start_method):
    code = f"""
import gymnasium as gym, restock
envs = gym.vector.AsyncVectorEnv([lambda: gym.make("{LOST_SALES}")], context="{start_method}")
print(envs.reset(seed=0)[0].shape)
envs.close()
"""
    assert run_python(code) == "(1, 2)"
