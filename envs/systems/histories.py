"""Systems whose demand is a history, as training and as grading see them."""

from collections.abc import Callable
from typing import Any

from ..demand import Demand
from ..demand.history import History
from ..validation import InputError
from .system import System


def histories(system: System) -> list[History]:
    """The history at each leaf. A system has one at every leaf, or at none."""
    return [demand for demand in system.demands if isinstance(demand, History)]


def with_demands(system: System, change: Callable[[Any], Demand], **keys: Any) -> System:
    """`system` with `change` applied to the demand at each leaf, and `keys` replaced."""
    nodes = [
        node.replace(demand=change(node.demand)) if node.demand else node for node in system.nodes
    ]
    return system.replace(nodes=tuple(nodes), **keys)


def without_test(system: System) -> System:
    """`system` with nothing left of its test part: what may be tuned and trained on."""
    return with_demands(system, History.without_test) if histories(system) else system


def replaying(system: System, part: str = "test") -> System:
    """`system`, playing one part of its history once and in order."""
    if len(histories(system)[0].of_part(part)) == 0:
        raise InputError(f"leaves no {part} part to replay", "demand.split")
    return with_demands(system, lambda history: history.replace(part=part))
