import numpy as np
import pytest
import tiny
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from restock.agents.differentiable import DifferentiableSimulator
from restock.envs import InputError, make_system
from restock.envs.dynamics import kernel
from restock.envs.dynamics.simulator import Simulator
from restock.envs.streams import draw_keys

ENVS = 16
CONTINUOUS = (
    {"kind": "gamma", "mean": 2, "sd": 1},
    {"kind": "arma", "mean": 2, "ar": [0.5, 0.2], "sd": 1},
)


def random_system(seed, nodes, criterion, continuous):
    keys = tiny.system(seed, nodes, criterion)
    if continuous:
        for i, node in enumerate(keys["nodes"]):
            node |= {"demand": CONTINUOUS[i % 2]} if "demand" in node else {}
    return make_system(keys)


def assert_same_run(system, seed, periods, **options):
    simulator = Simulator(system, draw_keys(seed, ENVS))
    twin = DifferentiableSimulator(system, ENVS, dtype=torch.float64, **options)
    twin.restore(simulator.snapshot())
    rng = np.random.default_rng(seed)
    for _ in range(system.horizon or periods):
        # Halves test the rounding of ties; large requests make suppliers ration.
        requests = rng.integers(-2, 14, (len(system.nodes), ENVS)) / 2
        flows = simulator.step(requests)
        cost = twin.step(torch.tensor(requests))
        state = simulator.state
        pairs = [(cost, flows[kernel.TOTAL]), (twin.sent, flows[state.layout.sent])]
        for name in ("stock", "signals", "net_stock", "position", "echelon_position"):
            pairs.append((getattr(twin, name), getattr(state, name)))
        for ours, theirs in pairs:
            assert np.abs(ours.numpy() - theirs).max(initial=0) < 1e-9


@settings(max_examples=200)
@given(
    st.integers(0, 10**6),
    st.integers(1, 7),
    st.sampled_from(["total", "average", "discounted"]),
    st.booleans(),
)
def test_the_twin_plays_as_the_kernel_does(seed, nodes, criterion, continuous):
    system = random_system(seed, nodes, criterion, continuous)
    assert_same_run(system, seed, 6, rounded=not continuous)


def test_the_twin_follows_the_kernel_across_blocks_of_chance_events():
    assert_same_run(random_system(3, 2, "average", True), 0, 140)


@pytest.mark.parametrize("seed", range(12))
def test_gradients_match_finite_differences(seed):
    keys = tiny.system(seed, 1 + seed % 5)
    for node in keys["nodes"]:
        node.pop("fixed_cost", None)
    twin = DifferentiableSimulator(make_system(keys), 8, seed=seed, dtype=torch.float64)
    start, generator = twin.snapshot(), torch.Generator().manual_seed(seed)
    shape = (keys["horizon"], len(keys["nodes"]), 8)
    plan = (4 * torch.rand(shape, generator=generator, dtype=torch.float64)).requires_grad_()
    direction = torch.randn(shape, generator=generator, dtype=torch.float64)

    def cost(plan):
        twin.restore(start)
        return sum(twin.step(requests) for requests in plan).sum()

    cost(plan).backward()
    slope = (cost(plan + 1e-7 * direction) - cost(plan - 1e-7 * direction)).item() / 2e-7
    assert (plan.grad * direction).sum().item() == pytest.approx(slope, rel=1e-4, abs=1e-4)


def test_only_the_rounded_mode_rounds_and_its_gradient_passes_through():
    keys = {"kind": "single-stage", "holding_cost": 1, "shortage_cost": 9}
    system = make_system(
        keys | {"demand": {"kind": "discrete", "values": [3], "probabilities": [1]}}
    )
    for rounded, costs, slopes in [(False, [14.4, 0.4], [-9, 1]), (True, [18, 0], [-9, -4])]:
        requests = torch.tensor([[1.4, 3.4]], requires_grad=True)
        cost = DifferentiableSimulator(system, 2, rounded=rounded).step(requests)
        cost.sum().backward()
        assert cost.tolist() == pytest.approx(costs)
        assert requests.grad[0].tolist() == slopes


def test_a_seed_repeats_and_a_reset_draws_new_demand():
    def episode(twin):
        twin.reset()
        return twin.step(torch.zeros(1, 32)).tolist()

    first, second = (DifferentiableSimulator("zipkin-poisson-p9-L2", 32, seed=4) for _ in range(2))
    costs = episode(first)
    assert costs == episode(second)
    assert costs != episode(second)


def test_mistakes_are_named():
    twin = DifferentiableSimulator("see-T5-alpha1-b10", 4)
    with pytest.raises(InputError, match=r"requests: .*\(1, 4\), not \(4, 1\)"):
        twin.step(torch.zeros(4, 1))
    with pytest.raises(InputError, match=r"state: .* 4 envs"):
        twin.restore(twin.snapshot().select([0, 1]))
    with pytest.raises(InputError, match="dtype"):
        DifferentiableSimulator("see-T5-alpha1-b10", dtype=torch.int64)
    for _ in range(5):
        twin.step(torch.zeros(1, 4))
    with pytest.raises(InputError, match="call reset"):
        twin.step(torch.zeros(1, 4))
