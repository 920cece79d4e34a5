"""Chapters 2 and 3: forecasts and lot sizes. The book counts periods from 1."""

import math
from typing import Any

from ....baselines import formulas
from ....baselines.formulas.lots import EconomicLot
from .example import Data, Example, costs


def _moving_average(data: Data) -> Data:
    return {"y13": formulas.moving_average(data["demand"], window=data["N"]).forecasts[12]}


def _exponential_smoothing(data: Data) -> Data:
    forecasts = formulas.exponential_smoothing(data["demand"], alpha=data["alpha"]).forecasts
    return {f"y{t}": forecasts[t - 1] for t in (2, 3, 4, 13)}


def _holt(data: Data) -> Data:
    y, level, trend, _ = formulas.holt(data["demand"], alpha=data["alpha"], beta=data["beta"])
    return {
        **{f"y{t}": y[t - 1] for t in (3, 13)},
        **{f"I{t}": level[t - 1] for t in (3, 12)},
        **{f"S{t}": trend[t - 1] for t in (3, 12)},
        "y13_moving_average_5": formulas.moving_average(data["demand"], window=5).forecasts[12],
    }


def _winters(data: Data) -> Data:
    weights = {name: data[name] for name in ("alpha", "beta", "gamma")}
    found = formulas.winters(data["demand"], season=data["season_length"], **weights)
    periods = (7, 13), (6, 7, 12), (6, 7, 12), (4, 5, 6, 7, 10, 11, 12)
    return {
        f"{symbol}{t}": values[t - 1]
        for symbol, values, shown in zip("yISc", found, periods, strict=True)
        for t in shown
    }


def _trend(data: Data) -> Data:
    intercept, slope, forecast = formulas.linear_trend(data["demand"])
    return {"intercept": intercept, "slope": slope, "y13": forecast}


def _lot(data: Data, **more: Any) -> EconomicLot:
    return formulas.eoq(data["demand_rate"], **costs(data, "Kh") | more)


def _eoq(data: Data) -> Data:
    lot = _lot(data)
    return {
        "Q": lot.quantity,
        "T": lot.cycle,
        "cost": lot.cost,
        **{f"cost_Q{size}": _lot(data, quantity=size).cost for size in (304, 305)},
        "Q_integer": _lot(data, whole_units=True).quantity,
    }


def _sensitivity(data: Data) -> Data:
    return {"cost_ratio": _lot(data, quantity=data["Q"]).cost / _lot(data).cost}


def _reorder_point(data: Data) -> Data:
    return {"r": _lot(data, lead_time=data["L"]).reorder_point}


def _power_of_two(data: Data) -> Data:
    rate, base = data["demand_rate"], data["base_period"]
    lot = formulas.power_of_two(rate, base_period=base, **costs(data, "Kh"))
    return {
        **{f"cost_k{k}": _lot(data, quantity=rate * base * 2**k).cost for k in range(3)},
        "k": math.log2(lot.cycle / base),
        "T": lot.cycle,
        "cost_ratio": lot.cost / _lot(data).cost,
    }


def _prices(data: Data, kind: str) -> Data:
    return {"breakpoints": data["breakpoints"], "unit_costs": data["unit_costs"], "kind": kind}


def _purchases(data: Data) -> Data:
    prices = _prices(data, "all-units")
    return {f"purchase_cost_{size}": formulas.purchase_cost(size, **prices) for size in (390, 400)}


def _discounts(data: Data, kind: str) -> Data:
    rate, interest, prices = data["demand_rate"], data["holding_rate"], _prices(data, kind)
    keys = {"fixed_cost": data["K"], "holding_rate": interest, **prices}
    extras, sizes, candidates = [], [], []
    for start, price in zip(data["breakpoints"], data["unit_costs"], strict=True):
        extras.append(formulas.purchase_cost(start, **prices) - price * start)
        fixed = data["K"] + extras[-1]
        sizes.append(formulas.eoq(rate, fixed_cost=fixed, holding_cost=interest * price).quantity)
        lot = formulas.eoq_with_discounts(rate, quantity=max(sizes[-1], start), **keys)
        candidates.append(lot.cost)
    best = formulas.eoq_with_discounts(rate, **keys)
    found = {"Q_by_region": sizes, "Q": best.quantity, "cost": best.cost}
    if kind == "all-units":
        return found | {"candidate_costs": candidates}
    return found | {"cbar": extras, "cost_by_region": candidates}


def _backorders(data: Data) -> Data:
    lot = _lot(data, shortage_cost=data["p"])
    late = lot.backordered_share
    return {"Q": lot.quantity, "x": late, "fill_rate": 1 - late, "cost": lot.cost}


def _wagner_whitin(data: Data) -> Data:
    stock = data["initial_inventory"]
    plan = formulas.wagner_whitin(data["demand"], initial_stock=stock, **costs(data, "Kh"))
    return {
        "theta": plan.cost_to_go,
        "next_order_period": plan.next_order + 1,
        "orders": plan.orders,
        "cost": plan.cost,
    }


EXAMPLES: dict[str, Example] = {
    "example-2.1": _moving_average,
    "example-2.2": _exponential_smoothing,
    "example-2.3": _holt,
    "example-2.4": _winters,
    "example-2.5": _trend,
    "example-3.1": _eoq,
    "example-3.2": _sensitivity,
    "example-3.3": _reorder_point,
    "example-3.4": _power_of_two,
    "example-3.5": _purchases,
    "example-3.6": lambda data: _discounts(data, "all-units"),
    "example-3.7": lambda data: _discounts(data, "incremental"),
    "example-3.8": _backorders,
    "example-3.9": _wagner_whitin,
}
