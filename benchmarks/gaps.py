"""How narrow a saved `pathwise` agent's gap interval is, and how often such intervals cover.

Usage: gaps.py FOLDER, where the agents are kept; they are trained if they are not there.
"""

import sys
from pathlib import Path

import numpy as np

from restock.agents import load_agent
from restock.baselines import evaluate, solve
from restock.experiments import compare
from restock.experiments.planning.plan import load_plan
from restock.experiments.planning.tasks import policy_tasks
from restock.experiments.report.tables import markdown_table
from restock.experiments.running import performing

PATHS = {"see-T5-alpha1-b30": 10_000, "warehouse-D1-3": 1000}  # of each repetition
REPETITIONS = 200


def agent_for(instance, folder):
    """The agent that `restock run` trains with seed 0."""
    if not (folder / instance).exists():
        config = {"system": {"instance": instance}, "policy": [{"kind": "pathwise"}]}
        (case,) = load_plan(config).cases
        performing.fitted(policy_tasks(case, case.policies[0])[0]).save(folder / instance)
    return load_agent(folder / instance)


def simulated(instance, agent, **settings):
    """The agent's row."""
    return compare(instance, {"agent": agent}, method="simulation", **settings).iloc[0]


def known_gap(instance, agent):
    """The exact gap; under continuous demand, the mean over 10 million other paths."""
    if agent.system.whole_units:
        return 100 * (evaluate(instance, agent, method="exact").cost / solve(instance).cost - 1)
    rows = [simulated(instance, agent, seed=1000 + k, paths=10**6) for k in range(10)]
    return np.mean([row["gap_percent"] for row in rows])


def line(instance, folder):
    """An instance's cells."""
    agent = agent_for(instance, folder)
    row, known = simulated(instance, agent), known_gap(instance, agent)
    plain = 100 * (np.array([row["cost"], *row["ci95"]]) / row["reference"] - 1)
    low, high = row["gap_ci95"]
    intervals = [
        simulated(instance, agent, seed=seed, paths=PATHS[instance])["gap_ci95"]
        for seed in range(1, REPETITIONS + 1)
    ]
    return [
        instance,
        "{:.3f}% ({:.3f} to {:.3f})".format(*plain),
        f"{row['gap_percent']:.3f}% ({low:.3f} to {high:.3f})",
        f"{(plain[2] - plain[1]) / (high - low):.0f} times",
        f"{known:.3f}%",
        f"{np.mean([a <= known <= b for a, b in intervals]):.1%}",
    ]


if __name__ == "__main__":
    headings = ["instance", "from the cost", "gap", "narrower", "known gap", "covered"]
    print(markdown_table(headings, [line(name, Path(sys.argv[1])) for name in PATHS], 1))
