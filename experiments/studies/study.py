"""What a study is: a paper's experiment, whose findings are tables and figures."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pydantic import StrictBool

from ...envs.validation import Seed, Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """Rows of plain data with the same keys. Columns of printed figures are named `published...`.

    Attributes:
        name: The stem of its CSV file.
        title: One line that says what it shows.
        decimals: How many the terminal shows. The files keep all.
    """

    name: str
    title: str
    rows: list[dict[str, Any]]
    decimals: int = 2

    @property
    def columns(self) -> list[str]:
        """The rows' keys, in order."""
        return list(dict.fromkeys(key for row in self.rows for key in row))


@dataclass(frozen=True)
class Findings:
    """A study's tables, figures by the stems of their files, and remarks computed from them."""

    tables: list[Table]
    figures: dict[str, "Figure"] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)


class Study(Value):
    """A paper's experiment. A subclass's further fields are its `--set` options.

    Attributes:
        seed: Chooses the random streams.
        full: Whether to include the slow parts.
    """

    seed: Seed = 0
    full: StrictBool = False

    @abstractmethod
    def run(self) -> Findings:
        """Do the work. Published figures go into the tables, and into no computation."""
