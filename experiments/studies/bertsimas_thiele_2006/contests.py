"""The robust policy against a rival that was built on each assumed law, on common demand."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....baselines import make_policy
from ....baselines.policies.assuming import Assuming
from ....envs import Evaluation, System, simulate
from ....envs.arrays import Floats
from ....envs.simulation.evaluation import mean_and_half_width
from .systems import ASSUMED_LAWS


@dataclass(frozen=True)
class Contest:
    """The results under one true law: the robust policy's, and the rival's by assumed law."""

    robust: Evaluation
    rivals: dict[str, Evaluation]

    def costs(self, assumed: str) -> tuple[Floats, Floats]:
        """Each path's cost under the robust policy and under the rival."""
        return np.asarray(self.robust.path_costs), np.asarray(self.rivals[assumed].path_costs)

    def gain(self, assumed: str) -> tuple[float, float]:
        """The percentage of the rival's mean cost that is saved (R), and its 95% half-width."""
        robust, rival = self.costs(assumed)
        ratio = robust.mean() / rival.mean()
        error = mean_and_half_width(robust - ratio * rival)[1] / rival.mean()
        return float(100 * (1 - ratio)), float(100 * error)

    def path_gains(self, assumed: str) -> Floats:
        """The percentage saved on each path (r)."""
        robust, rival = self.costs(assumed)
        return np.asarray(100 * (1 - robust / rival))


def contests(
    system_with: Callable[[str], System], rival: str, laws: tuple[str, ...], **simulation: Any
) -> dict[str, Contest]:
    """A contest for each true law. `system_with` gives the system in which demand has some law."""
    rivals = {assumed: make_policy(rival, system_with(assumed)) for assumed in ASSUMED_LAWS}
    found = {}
    for law in laws:
        system = system_with(law)
        found[law] = Contest(
            simulate(system, make_policy("robust-budget", system), **simulation),
            {
                assumed: simulate(system, Assuming(system, policy), **simulation)
                for assumed, policy in rivals.items()
            },
        )
    return found
