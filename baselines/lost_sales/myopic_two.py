"""The myopic policy that looks two orders ahead."""

import numpy as np

from ...envs import Policy, State, System
from ...envs.arrays import Floats, Ints
from ..numerics.discretised_demand import DiscretisedDemand, expected_leftover, expected_loss
from ..numerics.newsvendor_costs import NewsvendorCosts, lost_sales_misfit
from ..numerics.projection import two_period_orders


class MyopicTwo(Policy):
    """The first of two orders that minimise the expected cost of the periods in which they arrive.

    The second order is decided a period later, when that period's demand is known (Zipkin 2008).
    The policy ignores fixed costs, disruptions and yield, and capacities only clip its orders.
    """

    @classmethod
    def misfit(cls, system: System) -> str | None:
        return lost_sales_misfit(system)

    def tune(self, seed: int) -> None:
        self._stakes, self._outlook = NewsvendorCosts(self.system), DiscretisedDemand(self.system)
        if self._outlook.smooth or self._outlook.lead_time > 4:  # few states recur
            self.max_paths = self._outlook.paths_for(decisions=100_000, least=40)

    def orders(self, state: State) -> Floats:
        stakes, outlook = self._stakes, self._outlook
        now, following = stakes.index(state.period), stakes.index(state.period + 1)
        if stakes.fractiles[now] == 0:
            return np.zeros((1, state.envs))

        def decide(stock: Floats, regimes: Ints) -> Floats:
            masses = outlook.masses(now, outlook.lead_time + 2)[0]
            arrivals = masses[-2:]  # the demand of the two orders' periods
            costs, fractiles = np.zeros((2, outlook.size)), np.zeros(2)
            for k, period in enumerate((now, following)):
                if period < len(stakes.fractiles):
                    costs[k] = stakes.overage[period] * expected_leftover(arrivals[k])
                    costs[k] += stakes.underage[period] * expected_loss(arrivals[k])
                    fractiles[k] = stakes.fractiles[period]
            costs[1] *= self.system.discount
            cdfs = arrivals.cumsum(axis=1)
            return two_period_orders(stock, masses[:-1], costs, cdfs, fractiles, outlook.smooth)

        return outlook.orders(state, decide)
