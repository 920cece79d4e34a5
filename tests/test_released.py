"""Nothing released moves; bounds and tuned policies may only get better. Never record anew."""

import json
from pathlib import Path

import pytest
import released

RECORDS = json.loads((Path(__file__).parent / "data/released.json").read_text("utf-8"))


def each(measurement):
    records = RECORDS[measurement]
    return pytest.mark.parametrize(
        ("arguments", "value"), records, ids=map(str, range(len(records)))
    )


@each("trajectory")
def test_trajectories(arguments, value):
    assert released.trajectory(*arguments) == pytest.approx(value, rel=1e-9, abs=1e-9)


@each("optimum")
def test_optima(arguments, value):
    assert released.optimum(*arguments) == pytest.approx(value, rel=1e-4, abs=1e-7)


@each("grade")
def test_grades_of_fixed_policies(arguments, value):
    assert released.grade(*arguments) == pytest.approx(value, rel=1e-7, abs=1e-9)


@each("bound")
def test_bounds(arguments, value):
    assert released.bound(*arguments) >= value * (1 - 1e-6)


@each("tuned")
def test_tuned_policies(arguments, value):
    assert released.tuned(*arguments) <= value * (1 + 1e-6)
