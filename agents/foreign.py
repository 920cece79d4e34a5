"""Users' own models and functions as policies, graded through the wrappers that they expect."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..baselines import POLICY_KINDS
from ..envs import InputError, Policy, State
from ..envs.arrays import Floats, Keys
from ..envs.dynamics.what_if import admitted
from ..envs.environments.sources import interface_of
from ..envs.simulation.paths import Paths
from ..envs.streams import derive_seed, draw_keys
from ..envs.validation import shown
from .replicas import Replicas
from .wrappers import Stack

_TRIAL_PERIODS = 100
_SLOW_PATHS = 64  # where every env must be stepped through its wrappers in Python


def as_policy(model: Any, env: Any) -> Policy:
    """`model` as a policy for the system of `env`.

    Args:
        model: A `Policy`; anything with SB3's `predict`, which is asked for deterministic
            actions; or a function from a batch of observations to a batch of actions.
        env: The env whose observations and actions `model` uses, wrappers included. An SB3 model
            that still holds the restock env that it trained on uses that one's instead.
    """
    if isinstance(model, Policy):
        model.check_runs_on(interface_of(env).system)
        return model
    if isinstance(model, type) or not (hasattr(model, "predict") or callable(model)):
        kinds = ", ".join(POLICY_KINDS.names()[:4])
        raise InputError(
            f"must be a kind ({kinds}, ...), a model with `predict` or a function, "
            f"not {shown(model)}"
        )
    stack = Stack(_training_env(model) or env)
    wanted = getattr(getattr(model, "observation_space", None), "shape", None)
    if wanted is not None and wanted != stack.observation_space.shape:
        raise InputError(
            f"the model takes observations of shape {wanted}, but the env gives "
            f"{stack.observation_space.shape}; pass the env that it trained on, with its wrappers"
        )
    direct, stepped = Direct(stack, model), Stepped(stack, model)
    direct.check_runs_on(interface_of(env).system)
    return direct if stack.is_known or (stack.is_map and _alike(direct, stepped)) else stepped


def _training_env(model: Any) -> Any:
    env = model.get_env() if hasattr(model, "get_env") else None
    try:
        return env if env is not None and interface_of(env) else None
    except (InputError, OSError, EOFError):  # not one of ours, or its processes have ended
        return None


class _Foreign(Policy):
    """A model behind a stack of wrappers. Nothing is known of how it decides."""

    trusted = False

    def __init__(self, stack: Stack, model: Any) -> None:
        super().__init__(stack.interface)
        self._stack, self._model = stack, model
        self._memory: Any = None
        self._first = True
        self._remembers = [False]  # shared with the copies that simulations make

    def reset(self, keys: Keys) -> None:
        self._memory, self._first = None, True

    def _act(self, observations: Any, envs: int) -> Any:
        if not hasattr(self._model, "predict"):
            return self._model(observations)
        given = {"state": self._memory, "episode_start": np.full(envs, self._first)}
        keywords = _accepted(self._model.predict, given | {"deterministic": True})
        result, self._first = self._model.predict(observations, **keywords), False
        if not isinstance(result, tuple):
            return result
        actions, self._memory = result
        self._remembers[0] |= self._memory is not None
        return actions


def _accepted(function: Callable[..., Any], keywords: dict[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return keywords
    return {name: value for name, value in keywords.items() if name in parameters}


class Direct(_Foreign):
    """For wrappers that only map each observation and action: they are applied to whole batches."""

    def orders(self, state: State) -> Floats:
        stack = self._stack
        observations = stack.interface.observe(state.stock, state.signals, state.period)
        actions = self._act(stack.observations(observations), state.envs)
        return stack.interface.requests(stack.actions(actions, state.envs), state)

    def doubt(self) -> str | None:
        if self._remembers[0]:
            return "it has memory"
        run = Paths(self.system, self, draw_keys(derive_seed(0, "trial"), 256))
        horizon = self.system.horizon
        run.run(min(_TRIAL_PERIODS, horizon // 2) if horizon else _TRIAL_PERIODS)
        state = run.simulator.snapshot()
        first = admitted(state, self.checked_orders(state))
        # Ask again, in other company and after other questions, many times over.
        others = np.random.default_rng(0).integers(state.envs, size=20 * state.envs + 1)
        again = state.select(others)
        try:
            same = np.array_equal(admitted(again, self.checked_orders(again)), first[:, others])
        except (ValueError, IndexError):  # it has kept something of the last batch's size
            same = False
        return None if same else "it gives different actions for the same observation"


class Stepped(_Foreign):
    """For any other wrappers: copies of the whole stack run beside the simulation."""

    memoryless = False
    max_paths = _SLOW_PATHS
    _replicas: Replicas

    def reset(self, keys: Keys) -> None:
        super().reset(keys)
        self._keys = keys

    def orders(self, state: State) -> Floats:
        if self._first:
            self._replicas = Replicas(self._stack, state, self._keys)
        return self._replicas.next_requests(self._act)


def _alike(direct: Direct, stepped: Stepped) -> bool:
    """Whether the wrappers, taken as plain maps, give what stepping through them does."""
    system, keys = direct.system, draw_keys(derive_seed(0, "trial"), 4)
    periods = min(_TRIAL_PERIODS, system.horizon or _TRIAL_PERIODS)
    expected = Paths(system, stepped, keys).run(periods)
    try:
        return bool(np.allclose(Paths(system, direct, keys).run(periods), expected, rtol=1e-6))
    except Exception:  # a wrapper that needs its env to be running; stepping works, as seen
        return False
