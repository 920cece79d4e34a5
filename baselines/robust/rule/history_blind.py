"""The history-independent base-stock policy of See (2009), section 4.1."""

from typing import Any

from ....envs import Demand, Independent, Law, Policy, State, System
from ....envs.arrays import Floats
from ....envs.demand.process import DemandField
from ....envs.dynamics.layout import layout_of
from ...solvers import solve
from .policy import RobustRule


class _Marginals(Independent):
    """Each period's demand under `process`, as seen from the start, drawn independently."""

    process: DemandField
    period: tuple[int, ...]

    @staticmethod
    def make_law(process: Demand, period: int) -> Law:
        return process.law(period)

    @property
    def is_whole(self) -> bool:
        return self.process.is_whole


class HistoryBlindBaseStock(Policy):
    """The policy that would be optimal if each period's demand were independent of the past.

    Dynamic programming on each period's own law gives a level per period, and with fixed costs a
    reorder point too. Forecasts and regimes are ignored.

    Args:
        system: A single stage with backlog and a horizon, or its env.
    """

    handles = RobustRule.handles | {"max_stock"}

    @classmethod
    def misfit(cls, system: System) -> str | None:
        if not system.is_single_stage or system.horizon is None:
            return "needs a single stage with a horizon"
        return super().misfit(system)

    def tune(self, seed: int) -> None:
        system = self.system
        demand = _Marginals(process=system.demands[0], period=tuple(range(system.horizon or 0)))
        blind = system.replace(nodes=(system.nodes[0].replace(demand=demand),))
        policy = solve(blind, cache=False).policy
        assert policy is not None
        self._policy, self._layout = policy, layout_of(blind)

    def orders(self, state: State) -> Floats:
        blind = State.of(self._layout, [state.node_stock()], period=state.period)
        return self._policy.orders(blind)

    @property
    def parameters(self) -> dict[str, Any]:
        return self._policy.parameters
