"""The dynamics follow `System.links`, also with two links to a node or two sources to a link."""

import numpy as np
import pytest
import torch

from restock.agents.differentiable import DifferentiableSimulator
from restock.envs import InventoryEnv, System, make_system
from restock.envs.dynamics import kernel
from restock.envs.dynamics.outcomes import successors
from restock.envs.dynamics.simulator import Simulator
from restock.envs.streams import draw_keys

THREE = {"kind": "discrete", "values": [3], "probabilities": [1]}
SHOP = {"name": "shop", "holding_cost": 1, "shortage_cost": 9, "demand": THREE}
UNITS = {"observation": "units", "action": "units"}


class TwoSources(System):
    """The last node may also buy from outside, dearly and a period ahead."""

    @property
    def links(self):
        *_, usual = links = super().links
        express = {"sources": (), "lead_time": 1, "unit_cost": 5.0, "max_order": 2.0}
        return (*links, usual._replace(name="express", **express))


class Assembly(System):
    """Node 1 buys from outside, and a unit for the last node takes one each from 0 and 1."""

    @property
    def links(self):
        first, second, *rest, last = super().links
        return (first, second._replace(sources=()), *rest, last._replace(sources=(0, 1)))


def built(kind, nodes, **keys):
    return kind(**dict(make_system(kind="network", nodes=nodes, **keys)))


def test_two_sources_share_a_pipeline_and_a_capacity():
    shop = SHOP | {"lead_time": 3, "unit_cost": 1, "initial_stock": 4, "max_stock": 10}
    env = InventoryEnv(built(TwoSources, [shop]), **UNITS)
    assert env.action_labels == ["shop.order", "express.order"]
    assert env.reset()[0].tolist() == [4, 0, 0]
    seen, reward, *_, info = env.step([5, 2])  # room for 6
    assert (seen.tolist(), info["orders"].tolist(), reward) == ([2, 0, 5], [5, 1], -(1 + 5 + 5))
    seen, reward, *_, info = env.step([0, 9])
    assert (seen.tolist(), info["orders"].tolist(), reward) == ([1, 5, 0], [0, 2], -(9 + 10))


def parts(**keys):
    frames = {"name": "frames", "holding_cost": 0.1, "lead_time": 1, "initial_stock": 7}
    wheels = frames | {"name": "wheels", "supplier": "frames", "lead_time": 2, "initial_stock": 4}
    return [frames, wheels, SHOP | {"supplier": "wheels"} | keys]


def test_an_assembly_takes_one_of_each_and_no_more_than_the_scarcest_allows():
    env = InventoryEnv(built(Assembly, parts()), **UNITS)
    env.reset()
    seen, reward, *_, info = env.step([1, 2, 9])
    assert (info["orders"].tolist(), seen.tolist()) == ([1, 2, 4], [4, 0, 2, 1])
    assert reward == pytest.approx(-(0.3 + 1))
    assert env.get_state().echelon_position[:, 0].tolist() == [5, 3, 1]


@pytest.mark.parametrize("kind", [TwoSources, Assembly])
@pytest.mark.parametrize("keys", [{"lost_sales": True}, {"echelon_costs": True}], ids=str)
def test_the_twin_and_the_listed_outcomes_agree_with_the_simulator(kind, keys):
    demand = {"kind": "discrete", "values": [0, 4], "probabilities": [0.5, 0.5]}
    own = {"lead_time": 2, "demand": demand, "fixed_cost": 2, "transit_holding_cost": 0.3}
    nodes = parts(**own, max_stock=8)
    nodes.insert(2, SHOP | {"name": "spares", "supplier": "frames"})
    random_yield = {"kind": "additive", "law": demand | {"values": [0, 1]}}
    system = built(kind, nodes, random_yield=random_yield, **keys)
    simulator, rng = Simulator(system, draw_keys(0, 4000)), np.random.default_rng(0)
    twin = DifferentiableSimulator(system, 4000, rounded=True, dtype=torch.float64)
    twin.restore(simulator.snapshot())
    for _ in range(6):
        requests = rng.integers(0, 7, twin.sent.shape).astype(float)
        (_, chances, listed), _ = successors(simulator.snapshot(), requests)
        flows = simulator.step(requests)
        errors = abs(listed @ chances / 4000 - flows.mean(axis=1))
        assert (errors <= 4 * flows.std(axis=1) / 4000**0.5 + 1e-9).all()
        assert twin.step(torch.tensor(requests)).numpy() == pytest.approx(flows[kernel.TOTAL])
        assert twin.snapshot() == simulator.snapshot()
