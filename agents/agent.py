"""What all learned policies share: settings, checkpoints, a warm start, and saving."""

import copy
import importlib.util
from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from ..baselines.policies.external.generators import own_generators, seed_globals
from ..baselines.policies.kinds import POLICY_KINDS, build_policy
from ..envs import InputError, Policy, progress
from ..envs.arrays import Array
from ..envs.simulation.policy import structure_of
from ..envs.streams import derive_seed
from ..envs.systems.shapes import system_table
from ..envs.validation import number, shown, under, whole
from .saving import write_agent
from .training import Diverged, OutOfTime, Point, Training, one_thread

if TYPE_CHECKING:
    import torch


class Agent(Policy):
    """A policy whose `tune` is training. In a config its row is the mean over `seeds` trainings.

    A subclass writes `build`, `train` and `orders`, passes the keywords below on, and keeps the
    others that `build` needs in `settings`.

    Args:
        system: A system or an env.
        steps: The training budget, in simulated periods unless the subclass says otherwise.
        warm_start: A policy to imitate first: a kind, or a table with `kind` and its settings.
        time_limit: Seconds after which training stops early. A run that hits it does not repeat.
        device: Where torch computes, such as `"cpu"` or `"cuda"`.
        tensorboard: A folder for TensorBoard's log of the learning curve.

    Attributes:
        network: All that is learned, and all scaling, as parameters and buffers.
        curve: The validation cost at each checkpoint.
        chosen: The checkpoint whose weights were kept.
        settings: Plain data from which the constructor builds the same network again.
    """

    learns_from_history = handles_all = True
    validation_periods: ClassVar[int] = 200_000
    network: "torch.nn.Module"

    def __init__(
        self,
        system: Any,
        *,
        steps: int,
        warm_start: str | Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        device: str = "cpu",
        tensorboard: str | Path | None = None,
    ) -> None:
        super().__init__(system)
        self.steps = whole(steps, 0, field="steps")
        self.time_limit = None if time_limit is None else number(time_limit, field="time_limit")
        self.device, self.tensorboard = _checked_device(device), _checked_log(tensorboard)
        self.settings: dict[str, Any] = {}
        self.curve: list[Point] = []
        self.chosen: Point | None = None
        self.teacher: Policy | None = None
        self.imitated: str | None = None
        if warm_start is not None:
            table = dict(warm_start) if isinstance(warm_start, Mapping) else {"kind": warm_start}
            with under("warm_start"):
                self.imitated = POLICY_KINDS.spelling(table.pop("kind", None))
                self.teacher = build_policy(self.imitated, self.system, table)
        self.caveat = "imitated the optimal policy" if self.imitated == "optimal" else None

    @abstractmethod
    def build(self, seed: int) -> "torch.nn.Module":
        """A new, untrained network on `device`. Torch's generator has been seeded."""

    @abstractmethod
    def train(self, training: Training) -> None:
        """Train `network`, after imitating `teacher` if there is one, and call `checkpoint`."""

    def restore(self, arrays: Mapping[str, Array]) -> None:
        """Take the arrays of a saved `network`, in place of training."""
        import torch

        with own_generators(0):
            self.network = self.build(0)
        self.network.load_state_dict({name: torch.tensor(a) for name, a in arrays.items()})
        self._fitted = True

    def tune(self, seed: int) -> None:
        if self.teacher is not None:
            self.teacher.fit(derive_seed(seed, "teacher"))
        with one_thread(), own_generators(), progress.task("training") as update:
            training = Training(self, seed, update)
            seed_globals(training.seed)
            self.network = self.build(training.seed)
            try:
                with suppress(OutOfTime):
                    self.train(training)
            except Diverged as error:
                self.curve, self.chosen = training.finish(), training.chosen
                error.agent = copy.copy(self) if self.chosen else None  # the copy stays fitted
                raise
            self.curve, self.chosen = training.finish(), training.chosen

    def save(self, folder: str | Path) -> None:
        """Write the agent as `agent.json` and `weights.npz`, which `load_agent` reads."""
        weights = self.fit().network.state_dict()
        rebound = self.interface.system != self.system
        head = {
            "kind": POLICY_KINDS.name_of(type(self)),
            "settings": self.settings,
            "system": system_table(self.system),
            "env_system": system_table(self.interface.system) if rebound else None,
            "structure": structure_of(self.system),
            "forms": {k: v for k, v in self.interface.arguments().items() if k != "system"},
            "warm_start": self.imitated,
            "caveat": self.caveat,
            "curve": self.curve,
            "chosen": self.chosen,
        }
        write_agent(Path(folder), head, {name: w.cpu().numpy() for name, w in weights.items()})

    @property
    def parameters(self) -> dict[str, Any]:
        found: dict[str, Any] = {"steps": self.curve[-1].steps} if self.curve else {}
        found |= {"chosen_at": self.chosen.steps} if self.chosen else {}
        return found | ({"warm_start": self.imitated} if self.imitated else {})


def _checked_device(device: Any) -> str:
    if device == "cpu":
        return "cpu"
    import torch

    if device == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, TypeError, ImportError):
        raise InputError(f'{shown(device)} is not available here; use "cpu"', "device") from None
    return str(device)


def _checked_log(folder: Any) -> Path | None:
    if folder is None:
        return None
    if not isinstance(folder, str | Path):
        raise InputError(f"must be a folder's path, not {shown(folder)}", "tensorboard")
    if importlib.util.find_spec("tensorboard") is None:
        raise InputError('needs the extra: pip install ".[tensorboard]"', "tensorboard")
    return Path(folder)
