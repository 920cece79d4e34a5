"""Train a policy with a hand-written PyTorch loop on the differentiable simulator, and grade it."""

import torch

from restock.agents.differentiable import DifferentiableSimulator
from restock.baselines import evaluate, solve
from restock.envs import Policy, make_system

WINDOW, WARMUP = 20, 6


def main(steps: int = 150) -> float:
    """Train for `steps` updates, and return the exact gap to the optimum in percent."""
    system = make_system("zipkin-poisson-p9-L2")  # lost sales, mean demand 5, lead time 2
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(2, 32), torch.nn.ELU(), torch.nn.Linear(32, 1))

    def decide(stock):
        # The simulator has the env on the last axis, and torch's layers on the first.
        return 5 * torch.nn.functional.softplus(network(stock.T / 5 - 1)).T

    simulator = DifferentiableSimulator(system, envs=256, seed=0)
    optimiser = torch.optim.Adam(network.parameters(), lr=0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        costs = [simulator.step(decide(simulator.stock)) for _ in range(WINDOW)]
        optimiser.zero_grad()
        # The first periods' costs come from earlier orders, which this gradient does not reach.
        torch.stack(costs[WARMUP:]).mean().backward()
        optimiser.step()
        schedule.step()
        simulator.detach()

    class Learned(Policy):
        def orders(self, state):
            with torch.no_grad():  # the env rounds these to whole units
                return decide(torch.tensor(state.stock, dtype=torch.float32)).numpy()

    cost, optimum = evaluate(system, Learned(system), paths=100).cost, solve(system).cost
    gap = 100 * (cost / optimum - 1)
    print(f"cost {cost:.4f}, optimum {optimum:.4f}, gap {gap:.2f}%")
    return gap


if __name__ == "__main__":
    main()
