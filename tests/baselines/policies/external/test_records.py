"""A loaded model gets the grade that it had before it was saved, or is refused."""

import io

import gymnasium as gym
import pytest
from stable_baselines3 import PPO, TD3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from restock.agents import as_policy
from restock.baselines import evaluate
from restock.envs import InputError

ID = "restock/LostSales-v1"
CONTINUOUS = {"demand": {"kind": "uniform", "low": 1, "high": 9}}


def envs(**keys):
    return make_vec_env(ID, seed=0, env_kwargs=keys | {"render_mode": None})


def trained(env, algorithm=PPO):
    own = {"n_steps": 64, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 99}
    return algorithm("MlpPolicy", env, policy_kwargs={"net_arch": []}, seed=0, **own).learn(64)


def loaded(model):
    model.save(file := io.BytesIO())
    file.seek(0)
    return type(model).load(file)


def grade(model, env):
    return evaluate(env, model, method="simulation", paths=8, periods=20, warmup=10)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"observation": "units"}, "form 'scaled', but the env in the form 'units'"),
        ({"action": "scaled"}, "form 'level', but the env in the form 'scaled'"),
        ({"action": "discrete"}, "actions of shape"),
        ({"lead_time": 3}, "observations of shape"),
        ({"demand": {"kind": "poisson", "mean": 7}}, "scaled for another system"),
        ({"shortage_cost": 39}, "scaled for another system"),
    ],
)
def test_another_form_or_scaling_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        grade(loaded(trained(gym.make(ID))), gym.make(ID, **keys))


def test_a_model_keeps_its_scaling_on_another_system():
    model, other = trained(gym.make(ID)), gym.make(ID, shortage_cost=39)
    live = grade(model, other)
    assert "scaling of the env that it trained on" in live.note
    assert grade(as_policy(loaded(model), gym.make(ID)), other).cost == live.cost
    assert grade(model, gym.make(ID)).note is None


def test_wrappers_that_are_passed_over_are_named():
    note = grade(trained(gym.make(ID)), gym.wrappers.StickyAction(gym.make(ID), 0.5)).note
    assert "not those of the env given (StickyAction)" in note


@pytest.mark.parametrize(("algorithm", "keys"), [(PPO, {}), (PPO, CONTINUOUS), (TD3, {})])
def test_a_normaliser_must_be_the_one_that_it_trained_with(algorithm, keys):
    normaliser = VecNormalize(envs(**keys))
    model = trained(normaliser, algorithm)
    again = grade(loaded(model), normaliser)
    assert again.cost == grade(model, normaliser).cost
    assert again.note == "assumed to have trained behind the wrappers of the env given"
    with pytest.raises(InputError, match="trained behind VecNormalize"):
        grade(loaded(model), gym.make(ID, **keys))
    with pytest.raises(InputError, match="has seen 0 observations"):
        grade(loaded(model), VecNormalize(envs(**keys)))


def test_gymnasiums_normaliser_must_not_be_new():
    model = loaded(trained(gym.wrappers.NormalizeObservation(gym.make(ID))))
    new = gym.wrappers.NormalizeObservation(gym.make(ID))
    with pytest.raises(InputError, match="has seen 0 observations"):
        grade(model, new)
    assert "frozen after only 0" in grade(lambda batch: 0 * batch[:, 0], new).note


def test_a_normaliser_that_has_moved_on_is_noted():
    normaliser = VecNormalize(envs())
    model = loaded(trained(normaliser))
    normaliser.obs_rms.mean += 0.1
    assert "statistics are not those" in grade(model, normaliser).note


def test_a_normaliser_of_rewards_may_be_left_out_and_none_may_be_added():
    model = trained(VecNormalize(envs(), norm_obs=False))
    assert grade(loaded(model), gym.make(ID)).cost == grade(model, gym.make(ID)).cost
    with pytest.raises(InputError, match="trained without VecNormalize"):
        grade(loaded(trained(envs())), VecNormalize(envs()))


def test_a_loaded_normaliser_does_not_hide_another_form(tmp_path):
    normaliser = VecNormalize(envs())
    model = loaded(trained(normaliser))
    normaliser.save(tmp_path / "statistics")
    with pytest.raises(InputError, match="in the form"):
        grade(model, VecNormalize.load(tmp_path / "statistics", envs(action="scaled")))


@pytest.mark.slow
def test_closing_the_training_envs_keeps_their_normaliser():
    normaliser = VecNormalize(SubprocVecEnv([lambda: gym.make(ID)], "spawn"))
    model = trained(normaliser)
    before = grade(model, gym.make(ID))
    normaliser.close()
    after = grade(model, gym.make(ID))
    assert (after.cost, "are closed" in after.note) == (before.cost, True)
    with pytest.raises(InputError, match="in the form"):
        grade(model, gym.make(ID, observation="units"))
