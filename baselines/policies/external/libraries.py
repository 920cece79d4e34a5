"""What is known of the wrappers of Gymnasium, Stable-Baselines3 and their kin."""

from typing import Any

import gymnasium as gym
import numpy as np

_PACKAGES = ("gymnasium.", "stable_baselines3.", "rl_zoo3.", "minari.")
_ONLOOKERS = (
    *("DataCollector", "HumanRendering", "Monitor", "OrderEnforcing", "PassiveEnvChecker"),
    *("RecordVideo", "RenderCollection", "VecCheckNan", "VecMonitor", "VecVideoRecorder"),
)
_OF_REWARDS_AND_INFOS = (
    *("ClipReward", "DictInfoToList", "NormalizeReward", "RecordEpisodeStatistics"),
    "TransformReward",
)
EPISODE_COUNTERS = ("_elapsed_steps", "episode_lengths", "episode_returns")
"""Attributes of wrappers that do not matter themselves, but that others can read."""


def from_library(wrapper: Any, *names: str) -> bool:
    """Whether `wrapper` is one of the libraries' classes of these names, and not a subclass."""
    return type(wrapper).__module__.startswith(_PACKAGES) and type(wrapper).__name__ in names


def looks_on(wrapper: Any) -> bool:
    """Whether it only checks or records, so that copies do better without it."""
    return from_library(wrapper, *_ONLOOKERS)


def limits_time(wrapper: Any) -> bool:
    """Whether it is Gymnasium's time limit, or the one that rl_zoo3 puts in its place."""
    return from_library(wrapper, "TimeLimit", "PatchedTimeLimit")


def normalises(wrapper: Any) -> bool:
    """Whether it is a running normaliser of observations."""
    return from_library(wrapper, "VecNormalize", "NormalizeObservation")


def keeps_loop_of(layer: Any, *kinds: Any) -> bool:
    """Whether `layer` is of one of `kinds`, with that class's own `step` and `reset`."""
    own = [getattr(getattr(layer, name), "__func__", None) for name in ("step", "reset")]
    return any(isinstance(layer, kind) and own == [kind.step, kind.reset] for kind in kinds)


def matters(wrapper: Any) -> bool:
    """Whether it may change observations or actions."""
    return not (
        looks_on(wrapper)
        or limits_time(wrapper)
        or from_library(wrapper, *_OF_REWARDS_AND_INFOS)
        or keeps_loop_of(wrapper, gym.Wrapper, gym.RewardWrapper)
    )


def normalise(wrapper: Any, batch: Any) -> Any:
    """What a normaliser gives, without updating its statistics."""
    if hasattr(wrapper, "normalize_obs"):
        return wrapper.normalize_obs(batch)
    statistics = wrapper.obs_rms
    scaled = (batch - statistics.mean) / np.sqrt(statistics.var + wrapper.epsilon)
    return scaled.astype(np.float32)


def samples_seen(normaliser: Any) -> float:
    """The observations behind a normaliser's statistics; infinite if it leaves them as they are."""
    if not getattr(normaliser, "norm_obs", True):
        return np.inf
    found = normaliser.obs_rms
    return float(min(own.count for own in (found.values() if isinstance(found, dict) else [found])))


def freeze(wrapper: Any) -> None:
    """Stop a normaliser's statistics from following what it sees."""
    if hasattr(type(wrapper), "update_running_mean"):
        wrapper.update_running_mean = False
    if hasattr(type(wrapper), "normalize_obs"):
        wrapper.training = False
