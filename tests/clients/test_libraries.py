"""Real clients on the envs. They are imported inside the tests, as only the slow ones have them."""

import gc
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from restock.envs import make_system
from restock.experiments import compare

ROOT = Path(__file__).parents[2]
LOST_SALES = "restock/LostSales-v1"

pytestmark = pytest.mark.slow


def test_rl_zoo3_with_the_published_settings_is_within_three_percent(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    model = runpy.run_path(str(ROOT / "benchmarks/stock_ppo.py"))["through_zoo"](LOST_SALES, 3)
    row = compare(LOST_SALES, {"zoo": model}).iloc[0]
    assert row["exact"]
    assert 0 <= row["gap_percent"] < 3


@pytest.mark.parametrize("env_id", [LOST_SALES, "restock/LostSales-v0", "restock/Warehouse-v1"])
def test_torchrl_plays_what_gymnasium_plays(env_id):
    from torchrl.envs import GymEnv

    theirs, ours = GymEnv(env_id), gym.make(env_id)
    theirs.set_seed(4)
    rollout = theirs.rollout(20)
    ours.reset(seed=4)
    ours.reset()  # TorchRL resets once to seed, and again to start
    rewards = [ours.step(action.numpy())[1] for action in rollout["action"]]
    np.testing.assert_allclose(rollout["next", "reward"][:, 0], rewards, rtol=1e-5)


def test_torchrl_steps_the_native_vector_env_across_episodes():
    from torchrl.envs import GymWrapper

    envs = gym.make_vec(LOST_SALES, 3, max_episode_steps=4, autoreset_mode="SameStep")
    rollout = GymWrapper(envs).rollout(10, break_when_any_done=False)
    assert rollout["next", "truncated"][0, :, 0].nonzero().flatten().tolist() == [3, 7]
    assert not rollout["next", "terminated"].any()


# Minari asks for an author and the like, and leaves its temporary folders to the collector.
@pytest.mark.filterwarnings("ignore:.*is set to None", "ignore:Implicitly cleaning up")
def test_minari_records_infos_and_recovers_the_env(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    system = make_system("zipkin-poisson-p9-L3")
    env = minari.DataCollector(gym.make(LOST_SALES, system=system), record_infos=True)
    env.reset(seed=0)
    for _ in range(200):
        env.step(np.zeros(1, np.float32))
    env.create_dataset("restock/rule-v0")
    del env
    gc.collect()
    dataset = minari.load_dataset("restock/rule-v0")
    costs = dataset[0].infos["holding_cost"] + dataset[0].infos["shortage_cost"]
    np.testing.assert_allclose(dataset[0].rewards, -costs[1:])
    assert len(dataset[0]) == 200
    assert dataset.recover_environment().unwrapped.system == system
