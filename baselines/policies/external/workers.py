"""Fetching an env, with its wrappers as they are now, out of a vector env's worker process."""

import functools
import inspect
import io
import pickle
import sys
from typing import Any

import cloudpickle  # type: ignore[import-untyped]
import gymnasium as gym

from ....envs import InputError
from .copying import same
from .libraries import looks_on

_NAME = "restock_pickled"


def first_env(batch: Any) -> Any:
    """A copy of the first env of a `SubprocVecEnv` or an `AsyncVectorEnv`.

    Their own `get_attr` would end the worker over any lambda, so a function is lent to it.
    """
    if isinstance(batch, gym.vector.AsyncVectorEnv):
        batch.call("__setattr__", _NAME, _pickled)
        found = batch.call(_NAME)[0]
    else:
        batch.set_attr(_NAME, _pickled, 0)
        found = batch.env_method(_NAME, indices=0)[0]
    if isinstance(found, str):
        raise InputError(
            f"cannot copy the wrappers out of a subprocess ({found}); use the same env in this "
            "process, as in a DummyVecEnv, and give it to a model with model.set_env"
        )
    return pickle.loads(found)


def _pickled() -> bytes | str:
    """In a worker: its env, or why that cannot be pickled."""
    try:
        env = inspect.currentframe().f_back.f_locals["env"]  # type: ignore[union-attr]
        del vars(env)[_NAME]
        _Sender(file := io.BytesIO()).dump(env)
    except Exception as error:  # raising it would end the worker
        return f"{type(error).__name__}: {error}"
    return file.getvalue()


class _Sender(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if looks_on(value):
            return same, (value.env,)
        # Sent by value, a script's class would overwrite the caller's own.
        in_script = isinstance(value, type) and value.__module__ in ("__main__", "__mp_main__")
        if in_script and "<locals>" not in value.__qualname__:
            return _of_script, (value.__qualname__,)
        return super().reducer_override(value)


def _of_script(name: str) -> Any:
    return functools.reduce(getattr, name.split("."), sys.modules["__main__"])
