"""The systems and the laws of sections 5.2 and 5.3."""

from typing import Any

import numpy as np
from scipy import special

from ....envs import System, make_demand, make_system

MEAN = 100.0
BASE = {"sd": 20.0, "c": 1.0, "h": 4.0, "p": 6.0}
TRUE_LAWS = ("gamma", "lognormal", "normal")
ASSUMED_LAWS = ("two-point", "five-point")


def demand(law: str, sd: float = BASE["sd"]) -> dict[str, Any]:
    """A true or an assumed law.

    The paper's "binomial" law is the mean plus or minus one sd. It gives no weights for its five
    points, so each has the normal probability of the values that are nearest to it.
    """
    if law in TRUE_LAWS:
        return {"kind": law, "mean": MEAN, "sd": sd}
    scores = np.array([-1, 1]) if law == "two-point" else np.arange(-2, 3)
    weights = np.diff(special.ndtr((scores[1:] + scores[:-1]) / 2), prepend=0, append=1)
    return {"kind": "discrete", "values": MEAN + sd * scores, "probabilities": weights}


def station(law: str, sd: float, c: float, h: float, p: float) -> System:
    """The single station of section 5.2."""
    costs = {"unit_cost": c, "holding_cost": h, "shortage_cost": p}
    return make_system({"kind": "single-stage", "horizon": 20, "demand": demand(law, sd)} | costs)


def series(law: str) -> System:
    """The series system of section 5.3.1."""
    stage = {"unit_cost": 1, "fixed_cost": 10, "holding_cost": 4}
    stages = [stage | {"shortage_cost": 4}, stage | {"shortage_cost": 12, "demand": demand(law)}]
    return make_system({"kind": "serial", "horizon": 10, "echelon_costs": True, "stages": stages})


def tree(law: str, horizon: int = 5) -> System:
    """The tree of section 5.3.2, with the same law at both stores."""
    system = make_system("bertsimas-thiele-tree")
    process = make_demand(demand(law))
    nodes = [node.replace(demand=process) if node.demand else node for node in system.nodes]
    return system.replace(nodes=nodes, horizon=horizon)
