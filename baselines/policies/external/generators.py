"""The random generators of other people's code: the global ones, and those inside objects."""

# ruff: noqa: NPY002

import pickle
import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import gymnasium as gym
import numpy as np


@contextmanager
def own_generators(seed: int | None = None) -> Iterator[None]:
    """Leave the global `random`, NumPy and torch generators as they were; seed them within."""
    with ExitStack() as restoring:
        restoring.callback(random.setstate, random.getstate())
        restoring.callback(np.random.set_state, np.random.get_state(legacy=False))
        if torch := sys.modules.get("torch"):
            devices = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
            restoring.enter_context(torch.random.fork_rng(devices))
        if seed is not None:
            seed_globals(seed)
        yield


def seed_globals(seed: int) -> None:
    """Seed the global generators. Call it within `own_generators`."""
    random.seed(seed)
    np.random.seed(seed % 2**32)
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(seed)
        if torch.cuda.is_initialized():
            torch.cuda.manual_seed_all(seed)


def global_state() -> bytes:
    """What changes whenever anything draws from a global generator."""
    torch = sys.modules.get("torch")
    states = random.getstate(), np.random.get_state(legacy=False)
    return pickle.dumps((*states, torch and torch.get_rng_state().numpy()))


def reseed(objects: Iterable[Any], seed: int) -> None:
    """Give each generator and space among `objects` a stream of its own."""
    torch, seeds = sys.modules.get("torch"), random.Random(seed)
    for item in objects:
        if isinstance(item, np.random.Generator):
            item.bit_generator.state = type(item.bit_generator)(seeds.getrandbits(32)).state
        elif isinstance(item, np.random.RandomState | random.Random | gym.Space):
            item.seed(seeds.getrandbits(31))
        elif torch and isinstance(item, torch.Generator):
            item.manual_seed(seeds.getrandbits(32))
