"""A stocking point, and the links along which goods reach it."""

from typing import Annotated, NamedTuple, Self

from pydantic import StrictStr, model_validator

from ..demand.process import DemandField
from ..validation import (
    MAX_LEAD_TIME,
    Amount,
    InputError,
    PerPeriod,
    Signed,
    checked,
    numbers,
    whole,
)
from .extensible import Extensible


class Link(NamedTuple):
    """A way for goods to reach the node `target`. Orders and actions have an entry for each.

    Each unit sent takes one from every node in `sources`; with none, it comes from outside. The
    other fields mean what those of a `Node` do.
    """

    name: str
    target: int
    sources: tuple[int, ...]
    lead_time: int
    unit_cost: PerPeriod
    fixed_cost: PerPeriod
    max_order: PerPeriod | None


class Node(Extensible):
    """A stocking point. Costs and capacities are numbers, or lists with one value per period.

    Attributes:
        name: Its label in observations, messages and reports.
        supplier: The name of the node that ships to it; none for the outside supplier.
        lead_time: Periods (L) from dispatch to arrival. With 0, goods are in time for demand.
        holding_cost: Per unit of closing stock (h).
        shortage_cost: Per unit of closing backlog, or per lost sale (p).
        unit_cost: Per unit sent to this node (c), charged at dispatch.
        fixed_cost: Per period in which anything is sent to this node (K).
        transit_holding_cost: Per unit on its way to this node at the end of a period.
        terminal_holding_cost: Added to the holding cost in the horizon's last period.
        terminal_shortage_cost: Added to the shortage cost in the horizon's last period.
        max_order: Larger orders are clipped to this.
        max_stock: Orders are clipped so that net stock plus goods on order stays within this.
        initial_stock: Net stock before period 0; negative is backlog.
        initial_pipeline: Orders of the periods just before the start, oldest first. With L
            entries the first arrives in period 0; with L - 1, as in an observation, in period 1.
        demand: Customer demand, at a node that supplies no other.
    """

    scope = "node"

    name: StrictStr = "stock"
    supplier: StrictStr | None = None
    lead_time: Annotated[int, checked(whole, 0, MAX_LEAD_TIME)] = 0
    holding_cost: PerPeriod
    shortage_cost: PerPeriod = 0.0
    unit_cost: PerPeriod = 0.0
    fixed_cost: PerPeriod = 0.0
    transit_holding_cost: PerPeriod = 0.0
    terminal_holding_cost: Amount = 0.0
    terminal_shortage_cost: Amount = 0.0
    max_order: PerPeriod | None = None
    max_stock: PerPeriod | None = None
    initial_stock: Signed = 0.0
    initial_pipeline: Annotated[tuple[float, ...], checked(numbers, 0.0, MAX_LEAD_TIME)] = ()
    demand: DemandField | None = None

    def lists(self) -> dict[str, int]:
        """The length of each parameter that is given per period, the demand's included."""
        lengths = {key: len(value) for key, value in vars(self).items() if isinstance(value, tuple)}
        del lengths["initial_pipeline"], lengths["extensions"]
        of_demand = self.demand.lists() if self.demand else {}
        return lengths | {f"demand.{name}": length for name, length in of_demand.items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.name.strip() and self.name.isprintable() and len(self.name) <= 100):
            raise InputError("must be 1 to 100 printable characters", "name")
        given = len(self.initial_pipeline)
        if given not in (0, self.lead_time - 1, self.lead_time):
            fix = f"give {self.lead_time}, oldest first" if self.lead_time else "remove it"
            problem = f"has {given} values but lead_time is {self.lead_time}; {fix}"
            raise InputError(problem, "initial_pipeline")
        return self
