"""The rows of the paper's tables: their settings, and the figures printed for them."""

from typing import Any, NamedTuple

from ..published import read_json


class Experiment(NamedTuple):
    """One table. `fixed` and each of `rows` hold keys of `jackson_muckstadt`, or `delta`."""

    title: str
    fixed: dict[str, float]
    rows: list[dict[str, float]]


_CVS = [{"cv": cv} for cv in (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)]
_LONG_FIRST = {"period_shape": 0.8}
_VARIABLE = _LONG_FIRST | {"cv": 3.0}

# The text says five retailers, but the printed fill rates are those of four.
EXPERIMENTS = {
    3: Experiment("four equal retailers, two periods of 5 days", {}, _CVS),
    4: Experiment("four equal retailers, periods of 8 and 2 days", _LONG_FIRST, _CVS),
    5: Experiment("four equal retailers, three periods of 5 days", {"periods": 3}, _CVS),
    6: Experiment(
        "table 4's last row, with other stocks and uncertainty sets",
        _VARIABLE,
        [
            {"safety_factor": factor, "delta": round(factor + shift, 1)}
            for factor in (2.5, 2.0, 1.5, 1.0)
            for shift in (-0.1, 0.0, 0.1)
        ],
    ),
    8: Experiment(
        "eight unequal retailers, periods of 8 and 2 days",
        _VARIABLE | {"retailers": 8, "demand_shape": 0.8},
        [{"safety_factor": factor} for factor in (2.0, 1.5)],
    ),
    9: Experiment(
        "four ever more unequal retailers, periods of 8 and 2 days",
        _VARIABLE,
        [{"demand_shape": shape} for shape in (0.2, 0.35, 0.5, 0.65, 0.8)],
    ),
}


def published(table: int) -> list[dict[str, Any]]:
    """Each row's printed figures by name; simulated ones are (figure, half-width)."""
    printed = read_json(__package__, "published.json")["tables"][str(table)]
    return [dict(zip(printed["columns"], row, strict=True)) for row in printed["rows"]]
