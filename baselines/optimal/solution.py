"""What a solver is, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from ...envs import InputError, Policy, State, System
from ...envs.arrays import Array, Floats

TOLERANCE = 1e-4
"""An answer is `exact` when nothing is sampled and its errors are within this share of it."""


class Unsolvable(InputError):
    """No method gives this system's optimum, or a bound on it."""


class TooLarge(Unsolvable):
    """The problem needs more memory or time than there is."""


@dataclass(frozen=True)
class Answer:
    """A method's result as plain data, which is what the cache stores.

    Attributes:
        cost: The optimal cost; None where there are only bounds.
        lower, upper: Brackets of the optimal cost. `upper` is None if only a lower bound is known.
        exact: Whether the brackets are within `TOLERANCE` of the cost, and `settled` holds.
        states: The number of states in the largest grid used.
        iterations: The sweeps over that grid.
        note: What keeps the answer from being exact, or anything else that qualifies it.
        settled: False if the solver did not converge, or the grid's edge still matters.
        tables: The arrays from which the method rebuilds its policy.
    """

    cost: float | None
    lower: float
    upper: float | None
    exact: bool
    states: int = 0
    iterations: int = 0
    note: str | None = None
    settled: bool = True
    tables: dict[str, Array] = field(default_factory=dict, repr=False, compare=False)


@dataclass(frozen=True, kw_only=True)
class Solution(Answer):
    """The optimum of a system, or bounds on it. See `Answer` for the figures.

    Attributes:
        system: What was solved.
        method: How, in a few words.
        policy: The optimal policy, whose `predict` fits the env that was solved. Where there are
            only bounds it is None.
        seconds: The time taken, which is short if the answer came from the cache.
    """

    system: System = field(repr=False)
    method: str
    policy: Policy | None = field(repr=False, compare=False)
    seconds: float = field(compare=False)


class Method(ABC):
    """One way to solve systems of some structure. `solve` takes the first that fits."""

    name: ClassVar[str]

    @abstractmethod
    def misfit(self, system: System) -> str | None:
        """Why the method does not apply to `system`, or None if it does."""

    @abstractmethod
    def run(self, system: System) -> Answer:
        """Solve. A problem that is too large raises `TooLarge` before anything is allocated."""

    @abstractmethod
    def policy(self, system: System, tables: dict[str, Array]) -> Policy | None:
        """The policy that an answer's tables describe."""

    def values(self, system: System, states: Sequence[State]) -> list[Floats]:
        """The optimal cost from each state on, for each batch in `states`.

        Under average cost these are relative values, which share an arbitrary constant.
        """
        raise Unsolvable(f"{self.name} gives no values of single states")


def within_tolerance(cost: float, lower: float, upper: float) -> bool:
    """Whether the brackets are tight enough to call `cost` exact."""
    return bool(max(upper - cost, cost - lower) <= TOLERANCE * abs(cost) + 1e-7)
