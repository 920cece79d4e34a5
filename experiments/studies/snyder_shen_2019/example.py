"""What an example is: a function from the book's data to figures, both under the book's symbols."""

from collections.abc import Callable
from typing import Any

Data = dict[str, Any]
Example = Callable[[Data], Data]

_KEYWORDS = {"K": "fixed_cost", "h": "holding_cost", "p": "shortage_cost"}


def costs(data: Data, symbols: str = "Khp") -> Data:
    """The costs with these symbols, as a formula's keywords."""
    return {_KEYWORDS[symbol]: data[symbol] for symbol in symbols}
