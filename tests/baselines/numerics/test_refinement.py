"""The rule for `exact`, on a made-up program whose true cost is 1."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

from restock.baselines.numerics.limits import Size
from restock.baselines.numerics.refinement import (
    GridSolution,
    SteppedProgram,
    halve,
    widen,
    within_tolerance,
)
from restock.baselines.numerics.value_iteration import Brackets
from restock.envs import make_system


@dataclass
class Toy(SteppedProgram):
    """The edge takes `decay` ** width off the cost, and the step adds its square."""

    decay: float = 0.0
    step: float = 0.0
    width: int = 1
    value_decay: float = 0.0
    lasting: float = 0.0
    open_brackets: float = 0.0
    missed: float = 0.0
    system, advice = make_system("zipkin-poisson-p9-L2"), ""

    def size(self):
        return Size(self.width, 0, int(1e8 * self.width / (self.step or 1)))

    def run(self, states):
        cost = 1 - self.decay**self.width + self.step**2
        brackets = Brackets(cost - self.open_brackets, cost + self.open_brackets, 7)
        values = [np.array([0, self.value_decay**self.width])]
        return GridSolution(brackets, values, {}, "here", math.inf, self.lasting)

    def wider(self, solved, error):
        return replace(self, width=2 * self.width)

    def with_step(self, step):
        return replace(self, step=step)

    def missed_costs(self):
        return np.array([self.missed])


def test_widening_stops_once_it_changes_nothing():
    found = widen(Toy(decay=0.5), ())
    assert (found.program.width, found.faults) == (64, [])
    assert found.brackets[1] <= 1 <= found.brackets[2] < 1 + 1e-7


@pytest.mark.parametrize("toy", [Toy(decay=0.999), Toy(value_decay=0.999), Toy(lasting=math.inf)])
def test_an_edge_that_moves_the_cost_or_a_value_or_hides_a_lot_is_a_fault(toy):
    (fault,) = widen(toy, ()).faults
    assert "edge still matters here" in fault


def test_an_iteration_that_has_not_converged_is_a_fault():
    assert "not converged after 7 sweeps" in widen(Toy(open_brackets=0.01), ()).faults


def test_halving_extrapolates_within_its_brackets():
    found = halve(Toy(step=0.5), ())
    assert found.brackets[0] == pytest.approx(1, abs=1e-12)
    assert found.brackets[1] < 1 < found.solved.cost < found.brackets[2]


def test_an_error_that_halving_does_not_show_stays_in_the_brackets():
    found = halve(Toy(step=0.5, missed=0.01), ())
    assert found.error == pytest.approx(0.01)
    assert not within_tolerance(*found.brackets)
