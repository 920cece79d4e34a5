"""The Gymnasium env."""

from typing import Any

import gymnasium as gym

from ..arrays import Array
from ..dynamics import COST_PARTS, State, kernel
from .episodes import RENDER_MODES, Episodes, check_seed, env_system, info_rows
from .interface import Interface


class InventoryEnv(gym.Env[Array, Any]):
    """One inventory system as a Gymnasium env. Reward is minus the period's cost.

    Args:
        system: A system, or an instance's name. By default, the published instance of `kind`.
        kind: The kind of system, which `gym.make` sets from the env's id.
        observation: `"scaled"` or `"units"`.
        action: `"scaled"`, `"units"`, `"order-up-to"` or `"discrete"`.
        action_limit: The top of the action range in units, for all nodes or for each.
        render_mode: `"ansi"` or `"rgb_array"`.
        **keys: Keys of `[system]`, which replace those of `system`.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        system: Any = None,
        *,
        kind: str | None = None,
        observation: str = "scaled",
        action: str = "scaled",
        action_limit: Any = None,
        render_mode: str | None = None,
        **keys: Any,
    ) -> None:
        self.system = env_system(kind, system, keys)
        self.interface = Interface(self.system, observation, action, action_limit)
        self.observation_space = self.interface.make_observation_space()
        self.action_space = self.interface.make_action_space()
        self.observation_labels = self.interface.observation_labels
        self.action_labels = self.interface.action_labels
        self._episodes = Episodes(self.interface, 1, render_mode)
        self.render_mode = self._episodes.render_mode
        # Copying a dict and changing what varies takes half the time of building one.
        layout = self.interface.layout
        self._info: dict[str, Any] = dict.fromkeys([*COST_PARTS, *info_rows(layout)], 0.0)
        self._cost_rows = [(COST_PARTS[row], row) for row in layout.charged]
        self._flow_rows = list(info_rows(layout).items())

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start an episode, from `options["state"]` if given.

        A state brings its own random streams, so the same future follows. With `seed` as well,
        only its stock is kept and the future is new, as planning by rollouts needs.
        """
        seed = check_seed(seed)
        observations = self._episodes.reset(self._episodes.seeded_keys(seed), options)
        super().reset(seed=seed)
        return observations[0], {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Play one period. `info` has the cost's parts, and what was sent, demanded and served."""
        observations, flows, terminated, truncated = self._episodes.step(action)
        column, info = flows.ravel(), self._info.copy()
        for key, row in self._cost_rows:
            info[key] = column.item(row)
        for key, rows in self._flow_rows:
            info[key] = column[rows]
        return observations[0], -column.item(kernel.TOTAL), terminated, truncated, info

    def render(self) -> Any:
        """The state as text (`ansi`) or as an image (`rgb_array`)."""
        return self._episodes.render(0)

    def get_state(self) -> State:
        """A copy of the state, random streams included."""
        return self._episodes.simulator.snapshot()

    def set_state(self, state: State) -> Array:
        """Continue from `state`, and return its observation."""
        observation: Array = self._episodes.restore(state)[0]
        return observation
