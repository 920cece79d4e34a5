from itertools import product

import numpy as np
import pytest

from restock.baselines.echelon import (
    evaluate_serial,
    guaranteed_service_serial,
    guaranteed_service_tree,
    optimise_serial,
    shang_song,
    shang_song_bounds,
)
from restock.baselines.formulas import NormalLaw, newsvendor
from restock.envs import InputError

# Snyder & Shen (2019), examples 6.1 and 6.2. The book prints 47.65 and 47.66 from a coarse grid.
EXAMPLE = {
    "holding_costs": [2, 4, 7],
    "shortage_cost": 37.12,
    "lead_time_demands": [{"kind": "normal", "mean": 5 * L, "sd": L**0.5} for L in (2, 1, 1)],
}
# Snyder & Shen (2019), example 6.5, with stages counted from 0.
TREE = {
    "arcs": [(0, 2), (2, 1), (2, 3)],
    "holding_costs": [1, 3, 2, 3],
    "processing_times": [2, 1, 1, 1],
    "demand_sds": {1: 1, 3: 1},
    "safety_factor": 1,
    "inbound_times": {0: 1},
}


def poisson_chain(holding, shortage):
    demands = [{"kind": "poisson", "mean": 4}] * len(holding)
    return {"holding_costs": holding, "shortage_cost": shortage, "lead_time_demands": demands}


def test_example_6_1():
    plan = optimise_serial(**EXAMPLE)
    assert plan.levels == pytest.approx([22.705, 12.018, 6.491], abs=1e-3)
    assert plan.stage_costs == pytest.approx([47.660149, 20.827933, 5.792776], abs=1e-5)
    assert evaluate_serial(plan.levels, **EXAMPLE).cost == pytest.approx(plan.cost, abs=1e-5)


def test_example_6_2():
    lower, upper = shang_song_bounds(**EXAMPLE)
    assert lower == pytest.approx([21.999976, 11.709815, 6.490881], abs=1e-5)
    assert upper == pytest.approx([23.268089, 12.345055, 6.490881], abs=1e-5)
    assert shang_song(**EXAMPLE).cost == pytest.approx(47.666467, abs=1e-5)


# Shang & Song (2003), table 1, rows 1, 9, 17 and 25, as listed in stockpyl.
@pytest.mark.parametrize(
    ("holding", "shortage", "optimum", "cost", "heuristic", "heuristic_cost"),
    [
        ([0.25, 0.5, 0.75, 1], 9, (22, 18, 13, 8), 12.688, (22, 18, 13, 8), 12.688),
        ([0.25, 2.75, 5.25, 5.5], 9, (19, 13, 10, 9), 53.008, (20, 14, 10, 9), 53.258),
        ([0.25, 0.5, 0.75, 1], 99, (27, 22, 17, 11), 16.206, (27, 22, 17, 11), 16.206),
        ([0.25, 2.75, 5.25, 5.5], 99, (26, 18, 14, 11), 74.564, (26, 19, 14, 11), 74.747),
    ],
)
def test_shang_and_songs_rows(holding, shortage, optimum, cost, heuristic, heuristic_cost):
    chain = poisson_chain(holding, shortage)
    best = optimise_serial(**chain)
    quick = shang_song(**chain, rounding="down" if shortage == 9 else "up")  # as the table does
    assert best.cost <= shang_song(**chain).cost <= quick.cost
    assert (best.levels, quick.levels) == (optimum, heuristic)
    assert (best.cost, quick.cost) == pytest.approx((cost, heuristic_cost), abs=6e-4)


@pytest.mark.parametrize("holding", [[1, 2], [2, 1], [1, 1]])
def test_no_levels_beat_the_optimum(holding):
    chain = poisson_chain(holding, 5)
    best = optimise_serial(**chain)
    costs = [evaluate_serial(levels, **chain).cost for levels in product(range(5, 15), repeat=2)]
    assert best.cost == pytest.approx(min(costs))
    assert evaluate_serial(best.levels, **chain).cost == pytest.approx(best.cost)


@pytest.mark.parametrize(
    ("law", "mean", "sd", "shortage"),
    [
        (NormalLaw(2, 3), 2, 3, 9),
        (NormalLaw(1, 3), 1, 3, 0.1),  # the best level is negative
        ({"kind": "normal", "mean": 1e5, "sd": 2}, 1e5, 2, 9),  # the usual grid is too coarse
    ],
)
def test_one_stage_is_a_newsvendor(law, mean, sd, shortage):
    plan = optimise_serial(holding_costs=[1], shortage_cost=shortage, lead_time_demands=[law])
    level, cost = newsvendor(NormalLaw(mean, sd), holding_cost=1, shortage_cost=shortage)
    assert plan.levels[0] == pytest.approx(level, abs=sd / 1000)
    assert plan.cost == pytest.approx(cost, rel=3e-4)


@pytest.mark.parametrize(
    "function",
    [
        optimise_serial,
        shang_song,
        lambda **chain: evaluate_serial(
            np.cumsum([law.mean - 2 for law in chain["lead_time_demands"]])[::-1], **chain
        ),
    ],
)
def test_negative_demand_is_positive_demand_shifted(function):
    low, high = (
        function(holding_costs=[3, 4], shortage_cost=2, lead_time_demands=[NormalLaw(mean, 3)] * 2)
        for mean in (1, 41)
    )
    assert np.subtract(high.levels, low.levels) == pytest.approx([80, 40], abs=1e-4)
    assert high.cost - low.cost == pytest.approx(3 * 40, abs=1e-4)  # more goods in transit


def test_example_6_3():
    plan = guaranteed_service_serial(
        holding_costs=[2, 4, 7],
        processing_times=[1, 0, 1],
        demand_sd=1,
        safety_factor=1,
        inbound_time=1,
        promised_time=1,
    )
    assert plan.service_times == (0, 0, 1)
    assert plan.safety_stocks == pytest.approx([2**0.5, 0, 0])
    assert plan.cost == pytest.approx(2.828427)


def test_example_6_5():
    plan = guaranteed_service_tree(**TREE, promised_times={3: 1})
    assert plan.service_times == (0, 0, 0, 1)
    assert plan.safety_stocks == pytest.approx([2.44949, 1, 1.414214, 0])
    fixed = [guaranteed_service_tree(**TREE, promised_times={3: 1, 2: s}) for s in range(5)]
    assert [sum(plan.stage_costs[:3]) for plan in fixed] == pytest.approx(
        [8.277917, 6.69213, 7.196152, 7.414214, 6.708204]
    )


@pytest.mark.parametrize("seed", range(15))
def test_service_times_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    arcs = [tuple(rng.permutation([k, rng.integers(k)]).tolist()) for k in range(1, 5)]
    holding, times = rng.uniform(0.5, 4, 5), rng.integers(0, 3, 5)
    ends = [k for k in range(5) if all(source != k for source, _ in arcs)]
    sds = {k: rng.uniform(1, 3) for k in ends}
    promised = {k: int(rng.integers(3)) for k in ends}

    def variance(k):
        return sds.get(k, 0) ** 2 + sum(variance(j) for i, j in arcs if i == k)

    service = np.array(list(product(*([promised[k]] if k in ends else range(9) for k in range(5)))))
    costs = 0
    for k in range(5):
        waited = service[:, [i for i, j in arcs if j == k]].max(axis=1, initial=0)
        net = np.maximum(waited + times[k] - service[:, k], 0)
        costs += holding[k] * 2 * np.sqrt(variance(k) * net)
    plan = guaranteed_service_tree(
        arcs=arcs,
        holding_costs=holding,
        processing_times=times,
        demand_sds=sds,
        safety_factor=2,
        promised_times=promised,
    )
    assert plan.cost == pytest.approx(costs.min())


@pytest.mark.parametrize(
    ("function", "keys", "message"),
    [
        (optimise_serial, EXAMPLE | {"holding_costs": [1, 2]}, "must list 2 laws"),
        (optimise_serial, EXAMPLE | {"shortage_cost": -1}, "shortage_cost"),
        (shang_song, EXAMPLE | {"holding_costs": [7, 4, 2]}, "from the supplier down"),
        (evaluate_serial, EXAMPLE | {"levels": [1]}, "one per stage"),
        (evaluate_serial, EXAMPLE | {"levels": [22, 1e9, 6]}, "levels: lie too far"),
        (optimise_serial, EXAMPLE | {"lead_time_demands": [NormalLaw(1e9, 1)] * 3}, "too far"),
        (shang_song, EXAMPLE | {"lead_time_demands": [NormalLaw(0, 1)] * 3}, "mean above 0"),
        (
            optimise_serial,
            EXAMPLE | {"lead_time_demands": [{"kind": "poisson", "mean": [1, 50]}] * 3},
            "the same in every period",
        ),
        (guaranteed_service_tree, TREE | {"arcs": [(0, 1), (1, 0), (2, 3)]}, "one tree"),
        (guaranteed_service_tree, TREE | {"processing_times": [1, 1, 1, 0.5]}, "whole number"),
        (guaranteed_service_tree, TREE | {"demand_sds": {4: 1}}, "at most 3"),
    ],
)
def test_bad_input(function, keys, message):
    with pytest.raises(InputError, match=message):
        function(**keys)
