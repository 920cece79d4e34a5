from itertools import product

import numpy as np
import pytest

from restock.baselines.numerics.marginal_allocation import MarginalAllocation


def unit_cells(slopes):
    """Backlog, then cells of one unit, of which the last has no end."""
    edges = np.tile([-np.inf, *range(slopes.shape[1] - 1), np.inf], (len(slopes), 1))
    return MarginalAllocation(slopes, edges)


def test_it_agrees_with_enumeration():
    rng = np.random.default_rng(0)
    for _ in range(200):
        slopes = np.sort(rng.integers(-4, 2, (3, 5)), axis=1).astype(float)
        positions, stock = rng.integers(-3, 6, (3, 1)), int(rng.integers(8))
        cells = np.clip(positions + np.arange(1, 8), 0, 4)
        costs = np.pad(np.take_along_axis(slopes, cells, 1).cumsum(axis=1), ((0, 0), (1, 0)))
        options = np.array([o for o in product(range(stock + 1), repeat=3) if sum(o) <= stock])
        sent = unit_cells(slopes).allocate(1.0 * positions, np.array([stock], float), whole=True)
        assert sent.tolist() == np.abs(np.rint(sent)).tolist()
        assert sent.sum() <= stock
        least = costs[np.arange(3), options].sum(axis=1).min()
        assert costs[np.arange(3), sent[:, 0].astype(int)].sum() == least


def test_many_unequal_retailers_get_the_cheapest_cells():
    slopes = np.sort(np.random.default_rng(0).uniform(-9, 0, (200, 30)), axis=1)
    slopes[:, -1] = 1
    stock = np.array([0.0, 1, 777, 4096, 5600, 10**6])
    sent = unit_cells(slopes).allocate(np.zeros((200, 1)), stock)
    ranks = slopes[:, 1:-1].argsort(axis=None).argsort().reshape(200, -1)
    assert sent == pytest.approx((ranks[:, :, None] < stock).sum(axis=1))


@pytest.mark.parametrize(("even_out", "expected"), [(True, [6, 2, 0]), (False, [4, 3, 1])])
def test_ties_in_backlog(even_out, expected):
    allocation = unit_cells(np.tile([-9.0, -4, 1], (3, 1)))
    sent = allocation.allocate(np.array([[-10.0], [-6], [-2]]), np.array([8.0]), even_out=even_out)
    assert sent.ravel() == pytest.approx(expected)


def test_a_surplus_that_pays_everywhere_is_split_equally():
    allocation = unit_cells(np.tile([-9.0, -4, -1], (3, 1)))
    sent = allocation.allocate(np.array([[-10.0], [1], [50]]), np.array([41.0]))
    assert sent.ravel() == pytest.approx([11 + 10, 10, 10])
