"""What the methods that solve on a grid have in common."""

from abc import abstractmethod
from collections.abc import Sequence

from ...envs import State, System
from ..numerics.refinement import Refined, within_tolerance
from .solution import Answer, Cover, Method, check_settled


class GridMethod(Method):
    """A method whose answers come from `numerics.refinement`."""

    @abstractmethod
    def refine(self, system: System, states: Sequence[State]) -> Refined:
        """Choose a first grid that holds `states`, and `widen` or `halve` it."""

    def run(self, system: System) -> Answer:
        found = self.refine(system, ())
        return Answer(
            *found.brackets,
            exact=not found.faults and within_tolerance(*found.brackets),
            states=found.program.size().states,
            iterations=found.solved.brackets.sweeps,
            note="; ".join(filter(None, [*found.faults, found.remark])) or None,
            settled=not found.faults,
            tables=found.solved.tables,
        )

    def cover(self, system: System, states: Sequence[State]) -> Cover:
        found = self.refine(system, states)
        check_settled(found.faults)
        return Cover(found.solved.cost, found.solved.values, found.solved.tables)
