"""Each way onto a lattice errs in the direction that the bounds rely on."""

import numpy as np
import pytest
from scipy import stats

from restock.baselines.formulas import NormalLaw
from restock.baselines.numerics.lattice import LatticeDemand, LatticeDistribution, sum_from_below
from restock.baselines.numerics.piecewise_linear import Convex, Grid
from restock.envs import make_demand

LEVELS = np.linspace(0, 40, 161)


def law(kind, **keys):
    return make_demand({"kind": kind, **keys}).law()


@pytest.mark.parametrize("step", [1 / 128, 0.5, 3])
def test_a_convex_cost_less_the_error_is_a_close_lower_bound(step):
    gamma = law("gamma", mean=4, sd=2)
    demand = LatticeDemand([[gamma]], step, for_bounds=True).own(0, 0, 3)
    backlog = Convex(0.0, np.array([-1.0, 0.0]), step).resized(demand.end + 1).after(demand)
    shortfalls = law("gamma", mean=12, sd=12**0.5).loss(LEVELS) - [backlog.at(y) for y in LEVELS]
    assert shortfalls.min() >= -1e-10
    assert shortfalls.max() <= demand.error + 1e-10 < step**2 / 4


def test_a_sum_from_below_keeps_the_mean_and_never_raises_a_loss():
    found = sum_from_below(*[law("gamma", mean=4, sd=2)] * 3)
    shortfalls = law("gamma", mean=12, sd=12**0.5).loss(LEVELS) - found.loss(LEVELS)
    assert found.mean == pytest.approx(12, rel=1e-9)
    assert -1e-9 <= shortfalls.min() <= shortfalls.max() < 1e-5


def test_windows_sum_periods_and_streams():
    means = [[1, 2, 3], [4, 5, 6]]
    demand = LatticeDemand([[law("poisson", mean=mean) for mean in row] for row in means], 1.0)
    for found, mean in ((demand.own(1, 1, 2), 11), (demand.pooled(0, 3), 21)):
        assert found.from_zero() == pytest.approx(stats.poisson.pmf(range(found.end), mean))


def test_renewal_counts_the_periods_until_a_position_is_used_up():
    coin = LatticeDistribution.of(law("discrete", values=[0, 1], probabilities=[0.5, 0.5]), 1.0)
    assert coin.renew(np.ones(4), 1.0) == pytest.approx([2, 4, 6, 8])


def test_a_grid_takes_expectations_over_negative_demand_too():
    normal, grid = NormalLaw(1, 3), Grid(0.25, -10, 10)
    found = grid.expect(np.maximum(-grid.points, 0.0), LatticeDistribution.of(normal, grid.step))
    assert found == pytest.approx(normal.loss(grid.points), abs=1e-9)
