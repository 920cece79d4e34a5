"""The native Gymnasium vector env: one kernel call steps every env."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..arrays import Array, Floats
from ..dynamics import COST_PARTS, State, kernel
from ..validation import MAX_HORIZON, InputError, whole
from .episodes import RENDER_MODES, Episodes, check_seed, env_system, info_rows
from .interface import Interface

# No horizon is longer, so the default time limit never cuts one short.
MAX_EPISODE_STEPS = MAX_HORIZON
_MAX_NUMBERS = 2**27


class InventoryVectorEnv(VectorEnv[Array, Any, Array]):
    """`num_envs` copies of a system. All end their episodes together, and reset in that step.

    Args:
        num_envs: The number of envs.
        system: As for `InventoryEnv`, like all the keywords but the next.
        max_episode_steps: The time limit, at which episodes are truncated; None or -1 for none.
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": 4,
        "autoreset_mode": AutoresetMode.SAME_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        system: Any = None,
        *,
        kind: str | None = None,
        observation: str = "scaled",
        action: str = "scaled",
        action_limit: Any = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = MAX_EPISODE_STEPS,
        **keys: Any,
    ) -> None:
        self.system = env_system(kind, system, keys)
        self.interface = Interface(self.system, observation, action, action_limit)
        self.observation_labels = self.interface.observation_labels
        self.action_labels = self.interface.action_labels
        self.num_envs = whole(num_envs, 1, field="num_envs")
        if self.num_envs > (most := _MAX_NUMBERS // (len(self.observation_labels) + 16)):
            raise InputError(f"must be at most {most:,} for this system", "num_envs")
        self.max_episode_steps = None
        if max_episode_steps not in (None, -1):
            self.max_episode_steps = whole(max_episode_steps, 1, field="max_episode_steps")
        self.single_observation_space = self.interface.make_observation_space()
        self.single_action_space = self.interface.make_action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._episodes = Episodes(self.interface, self.num_envs, render_mode)
        self.render_mode = self._episodes.render_mode
        self._steps = 0
        self._flow_rows = list(info_rows(self.interface.layout).items())
        self._everyone = np.ones(self.num_envs, dtype=bool)
        self._everyone.flags.writeable = False

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start all episodes, from `options["state"]` if given (see `InventoryEnv.reset`).

        One seed gives each env a stream of its own, the first being that of a single env with
        that seed. With a list of seeds, each env has the stream of a single env with its seed.
        """
        observations = self._episodes.reset(self._episodes.seeded_keys(seed), options)
        super().reset(seed=check_seed(seed) if np.ndim(seed) == 0 else None)
        self._steps = 0
        return observations, {}

    def step(self, actions: Any) -> tuple[Array, Floats, Array, Array, dict[str, Any]]:
        """Play one period. After the last, `final_obs` and `final_info` hold how it ended."""
        observations, flows, terminated, truncated = self._episodes.step(actions)
        self._steps += 1
        truncated |= self._steps == self.max_episode_steps
        info: dict[str, Any] = dict(zip(COST_PARTS, flows, strict=False))
        info = self._masked(info | {key: flows[rows].T for key, rows in self._flow_rows})
        if terminated or truncated:
            info |= self._masked({"final_obs": observations, "final_info": dict(info)})
            observations, self._steps = self._episodes.reset(None), 0
        ends = np.full(self.num_envs, terminated), np.full(self.num_envs, truncated)
        return observations, -flows[kernel.TOTAL], *ends, info

    def render(self) -> Any:
        """A frame for each env."""
        if self.render_mode is None:
            return None
        return tuple(self._episodes.render(env) for env in range(self.num_envs))

    def get_state(self) -> State:
        """A copy of every env's state, random streams included."""
        return self._episodes.simulator.snapshot()

    def set_state(self, state: State) -> Array:
        """Continue from `state`, which holds every env or one for all; returns the observations."""
        return self._episodes.restore(state)

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        """`info` with Gymnasium's masks, which say that every env has every key."""
        return info | {f"_{key}": self._everyone for key in info}
