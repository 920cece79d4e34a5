"""Benders' decomposition of the robust problem (Jackson & Muckstadt 2015, table 1)."""

import time

import numpy as np

from ...envs.arrays import Floats
from ..numerics.highs import Programme
from .robust_model import gains_of
from .subproblem import Subproblem


class Benders:
    """Plans for one state at a time. The master is an LP in B, with a cut for each pattern met."""

    def __init__(self, subproblem: Subproblem, time_limit: float) -> None:
        self.subproblem, self.time_limit = subproblem, time_limit
        self.model = subproblem.model
        self._master = Programme()
        self._columns = self._master.columns(self.model.costs.shape, 0.0, np.inf)
        self._master.set_costs(self._columns, self.model.costs)

    def plan(self, positions: Floats, stock: float) -> Floats:
        """The optimal B for these positions of the retailers and this stock in the warehouse."""
        model, deadline = self.model, time.monotonic() + self.time_limit
        room = stock + float(model.slack(positions, stock))
        unit = model.scale * model.weights.min()  # of B in the master
        backorders, met = np.zeros(len(self._columns)), set()
        self._master.drop_rows()
        while True:
            needs = model.needs(backorders[:, None], positions[:, None])
            first, gains = gains_of(needs[..., 0])
            added, last = self.subproblem.worst(gains, room - float(first), deadline)
            never_served = (last == 0) & (needs[0, :, 0] <= 0)
            pattern = np.where(never_served, -1, last).tobytes()
            # A cut that comes again is violated by no more than the master's own tolerance.
            if first + added <= room or pattern in met:
                return backorders
            met.add(pattern)
            slopes = model.slopes(last[:, None], needs)[:, 0]
            needed = float(first + added - stock + slopes @ backorders)
            size = slopes.sum()
            self._master.at_most(self._columns, -slopes / size, -needed / (size * unit))
            backorders = unit * np.maximum(self._master.solve(deadline), 0.0)
