"""The bound of theorem 1, and the deviations that it uses."""

import math

import cvxpy as cp
import numpy as np
import pytest

from restock.baselines.robust.rule.conic import MinMax
from restock.baselines.robust.rule.deviations import deviations_of, forward_deviation
from restock.baselines.robust.rule.events import events
from restock.baselines.robust.rule.factors import Shocks
from restock.envs import make_demand


def pi(shocks, affine):
    problem = MinMax(0)
    problem.gain(problem.point(events(shocks, len(affine) - 1), len(affine)), np.array(affine))
    return problem.solve()[1]


def theorem_1(shocks, affine):
    """Equation 3.7 as it is printed, with exponential cones."""
    n = len(affine) - 1
    (below, above), (q, p) = shocks.support, shocks.deviations
    y0, y = cp.Variable(5), cp.Variable((5, n))
    constraints = [cp.sum(y0) == affine[0], cp.sum(y, axis=0) == affine[1:]]

    def most(v):
        return above @ cp.pos(v) + below @ cp.neg(v)

    def tail(constant, v):
        m, power, r = cp.Variable(), cp.Variable(), cp.Variable()
        u = cp.pos(cp.maximum(cp.multiply(p, v), -cp.multiply(q, v)))
        constraints.append(power >= constant + cp.quad_over_lin(u, m) / 2 - m)
        constraints.append(cp.ExpCone(power, m, r))
        return r

    values, vectors = np.linalg.eigh(shocks.covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))
    total = cp.pos(y0[0] + most(y[0])) + cp.maximum(most(-y[1]), y0[1])
    total += (y0[2] + cp.norm(cp.hstack([y0[2], root.T @ y[2]]))) / 2
    if np.isfinite(p).all():
        total += tail(y0[3], y[3]) + y0[4] + tail(-y0[4], -y[4])
    else:
        constraints += [y0[3:] == 0, y[3:] == 0]
    problem = cp.Problem(cp.Minimize(total), constraints)
    problem.solve(cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return problem.value


@pytest.mark.parametrize("constant", [-5.0, -2.5, 0.3, 4.0])
@pytest.mark.parametrize("family", ["symmetric", "wide", "skewed", "correlated", "singular"])
def test_the_dual_form_is_theorem_1(family, constant):
    random = np.random.default_rng(1)
    sd = random.uniform(0.7, 1.3, 4)
    support, covariance, deviations = np.array([2 * sd, 2 * sd]), np.diag(sd**2), np.array([sd, sd])
    if family == "wide":
        deviations = deviations * random.uniform(1, 1.2, 4)
    if family == "skewed":
        support = support * random.uniform(0.8, 2, (2, 4))
        deviations = deviations * random.uniform(1, 1.4, (2, 4))
    if family in ("correlated", "singular"):
        root = random.normal(size=(4, 4 if family == "correlated" else 2)) / 2
        covariance, deviations = root @ root.T, np.full((2, 4), np.inf)
    shocks, affine = Shocks(support, covariance, deviations), [constant, 1.0, -0.8, 0.6, 1.2]
    exact = theorem_1(shocks, affine)
    assert exact - 1e-5 <= pi(shocks, affine) <= exact + 5e-4  # tangents can only raise it


@pytest.mark.parametrize("level", [-0.5, 0.0, 1.0, 1.5, 4.0])
def test_with_one_sided_support_it_is_scarfs_bound(level):
    """Proposition 3, for a floor of -1 and an sd of 2."""
    shocks = Shocks(np.array([[1], [np.inf]]), np.array([[4.0]]), np.full((2, 1), np.inf))
    scarf = (math.hypot(2, level) - level) / 2 if level >= 1.5 else (4 - level) / 5
    assert pi(shocks, [-level, 1.0]) == pytest.approx(scarf, abs=1e-5)


@pytest.mark.parametrize(
    ("top", "forward", "backward"), [(4, 1.037, 0.834), (7, 1.583, 0.977), (10, 2.0, 0.998)]
)
def test_deviations_of_the_truncated_exponential(top, forward, backward):
    """See (2009), table 3.2."""
    values = (np.arange(2000) + 0.5) / 2000 * top
    assert forward_deviation(values, np.exp(-values)) == pytest.approx(forward, abs=1e-3)
    assert forward_deviation(-values, np.exp(-values)) == pytest.approx(backward, abs=1e-3)


def test_deviations_of_two_points_are_kearns_and_sauls():
    law = make_demand({"kind": "discrete", "values": [0, 1], "probabilities": [0.98, 0.02]}).law()
    assert deviations_of(law) == pytest.approx((0.14, math.sqrt(0.96 / (2 * math.log(49)))))


@pytest.mark.parametrize(
    ("kind", "forward"), [("normal", 3), ("gamma", math.inf), ("lognormal", math.inf)]
)
def test_deviations_of_continuous_laws(kind, forward):
    law = make_demand({"kind": kind, "mean": 30, "sd": 3}).law()
    assert deviations_of(law) == pytest.approx((3, forward))
