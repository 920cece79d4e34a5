"""The closed form of the relaxed robust problem, for two periods and identical retailers."""

import math
from typing import NamedTuple

from ...envs import InputError
from ...envs.validation import number, whole


class ClosedForm(NamedTuple):
    """The solution of the relaxed two-period problem.

    Attributes:
        first_target, second_target: Each retailer's levels (y_1, y_2).
        reserve: What the warehouse keeps for the second period.
        served_again: How many retailers get a second shipment in the worst case (n).
    """

    first_target: float
    second_target: float
    reserve: float
    served_again: float


def closed_form(
    *,
    retailers: int,
    stock: float,
    mean: float,
    sd: float,
    delta: float = 2.0,
    first_weight: float = 1.0,
    second_weight: float = 1.0,
) -> ClosedForm:
    """Theorem 23 of Jackson & Muckstadt (2015): two periods, identical and empty retailers.

    `mean` and `sd` are those of the first period. The theorem lets n be fractional and puts no
    upper limit on the targets, so `RobustAllocation` may plan otherwise.
    """
    count, stock = whole(retailers, 1, field="retailers"), number(stock, field="stock")
    deviation = number(sd, field="sd") * number(delta, field="delta")
    first = number(first_weight, 1e-12, field="first_weight")
    second = number(second_weight, 1e-12, field="second_weight")
    served = count * second / (first + second)
    if served <= 1:
        problem = f"must be above (w1 + w2) / w2 = {count / served:g} for the theorem to hold"
        raise InputError(problem, "retailers")
    reserve = math.sqrt(served) * deviation / 2
    if stock < reserve:
        raise InputError(f"must cover the reserve of {reserve:g} for the theorem to hold", "stock")
    level = (stock - reserve) / count
    later = level - number(mean, field="mean") - deviation / (2 * math.sqrt(served))
    return ClosedForm(level, later, reserve, served)
