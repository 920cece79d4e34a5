"""Chapters 4 and 5: one stage with random demand, under periodic and continuous review."""

import math

from ....baselines import formulas
from ....baselines.formulas import NormalLaw
from .example import Data, Example, costs


def _normal(data: Data) -> NormalLaw:
    return NormalLaw(data["mean"], data["sd"])


def _newsvendor(data: Data) -> Data:
    law, keys = _normal(data), costs(data, "hp")
    level = formulas.newsvendor(law, **keys).level
    near = {y: formulas.newsvendor(law, level=y, **keys).cost for y in (int(level), int(level) + 1)}
    return {
        "critical_ratio": law.cdf(level),
        "S": level,
        **{f"cost_S{y}": cost for y, cost in near.items()},
        "S_integer": min(near, key=near.__getitem__),
    }


def _profit(data: Data) -> Data:
    keys = {"price": data["revenue"], "unit_cost": data["c"], "salvage_value": data["salvage"]}
    sale = formulas.newsvendor_profit(_normal(data), **keys, **costs(data, "hp"))
    return {"S": sale.level, "expected_profit": sale.profit}


def _newsvendor_cost(data: Data) -> Data:
    level, cost = formulas.newsvendor(_normal(data), **costs(data, "hp"))
    return {"z": (level - data["mean"]) / data["sd"], "cost": cost}


def _timing(data: Data) -> Data:
    return {"lead_time": data["L"], "review_period": data["R"]}


def _base_stock(data: Data) -> Data:
    found: Data = {}
    for case in data["cases"]:
        name = f"L{case['L']}" + (f"_R{case['R']}" if case["R"] > 1 else "")
        level, cost = formulas.newsvendor(_normal(data), **_timing(case), **costs(data, "hp"))
        found |= {f"S_{name}": level} | ({f"cost_{name}": cost} if case["L"] else {})
    return found


def _observed_service(data: Data) -> Data:
    service = formulas.observed_service(data["demand"], data["stockouts"])
    return {"type1": service.cycle_service, "type2": service.fill_rate}


def _service(data: Data) -> Data:
    service = formulas.service_levels(_normal(data), data["S"], **_timing(data))
    return {
        "type1": service.cycle_service,
        "B1": service.approximate_fill_rate,
        "B2": service.fill_rate,
        "nbar7": _normal(data).over(data["L"] + data["R"]).leftover(data["S"]),
        "B_exact": service.cycle_fill_rate,
    }


def _service_targets(data: Data) -> Data:
    targets = {
        "S_type1": {"cycle_service": data["type1_target"]},
        "S_B1": {"approximate_fill_rate": data["type2_target"]},
        "S_B2": {"fill_rate": data["type2_target"]},
        "S_B_exact": {"cycle_fill_rate": data["type2_target"]},
    }
    return {
        name: formulas.level_for_service(_normal(data), **_timing(data), **target)
        for name, target in targets.items()
    }


def _pair_costs(demand: Data, data: Data, pairs: list[tuple[int, int]]) -> Data:
    return {f"cost_{s}_{up}": formulas.s_s_cost(demand, s, up, **costs(data)) for s, up in pairs}


def _stock_costs(demand: Data, data: Data, count: int) -> list[float]:
    return [formulas.newsvendor(demand, level=y, **costs(data, "hp")).cost for y in range(count)]


def _zheng_federgruen(data: Data) -> Data:
    demand = {"kind": "poisson", "mean": data["mean"]}
    point, level, cost = formulas.zheng_federgruen(demand, **costs(data))
    found = {"s": point, "S": level, "cost": cost, "g_y_0_to_15": _stock_costs(demand, data, 16)}
    return found | _pair_costs(demand, data, [(7, 8), (6, 8), (5, 8), (4, 8), (4, 9), (4, 11)])


def _s_s_approximations(data: Data) -> Data:
    law, keys = _normal(data), costs(data)
    exact = formulas.r_q(law, demand_rate=law.mean, **keys)
    simple = formulas.r_q(law, demand_rate=law.mean, method="eoq-ss", **keys)
    point, level, _ = formulas.power_approximation(law, **keys)
    rounded = {"kind": "normal", "mean": law.mean, "sd": law.sd, "whole_units": True}
    best = formulas.zheng_federgruen(rounded, **keys)
    pairs = {
        "sS_from_rQ": (exact.reorder_point, exact.reorder_point + exact.quantity),
        "sS_from_eoq_ss": (simple.reorder_point, simple.reorder_point + simple.quantity),
        "sS_power": (point, level),
        "sS_optimal": best[:2],
    }
    return {
        "rQ_exact": exact[:2],
        "power_Q": level - point,
        "power_z": math.sqrt((level - point) * data["h"] / (law.sd * data["p"])),
        **pairs,
        "cost_optimal": best.cost,
        **_pair_costs(rounded, data, [(round(s), round(up)) for s, up in pairs.values()]),
    }


def _lead_time_demand(data: Data) -> NormalLaw:
    return NormalLaw(data["demand_rate"] * data["L"], data["sd_per_unit_time"] * data["L"] ** 0.5)


def _r_q(data: Data, method: str, iterations: int = 1000) -> tuple[float, float, float]:
    keys = {"demand_rate": data["demand_rate"], **costs(data)}
    return formulas.r_q(_lead_time_demand(data), method=method, iterations=iterations, **keys)


def _approximation(data: Data, method: str) -> Data:
    point, size, cost = _r_q(data, method)
    gap = 100 * (cost / _r_q(data, "exact")[2] - 1)
    return {"r": point, "Q": size, "exact_cost": cost, "gap_percent": gap}


def _exact(data: Data) -> Data:
    law, (point, size, cost) = _lead_time_demand(data), _r_q(data, "exact")
    return {"lead_time_mean": law.mean, "lead_time_sd": law.sd, "r": point, "Q": size, "cost": cost}


def _expected_inventory_level(data: Data) -> Data:
    found, law = _approximation(data, "eil"), _lead_time_demand(data)
    per_cycle = data["K"] + data["p"] * law.loss(found["r"])
    cost = data["h"] * (found["r"] - law.mean + found["Q"] / 2)
    cost += per_cycle * data["demand_rate"] / found["Q"]
    return found | {"first_iterate": _r_q(data, "eil", 1)[:2], "approximate_cost": cost}


def _reorder_points(data: Data) -> Data:
    law, size = _lead_time_demand(data), formulas.eoq(data["demand_rate"], **costs(data, "Kh"))[0]
    targets = {"cycle_service": data["type1_target"]}, {"fill_rate": data["type2_target"]}
    first, second = (formulas.reorder_point_for_service(law, quantity=size, **t) for t in targets)
    return {"Q": size, "r_type1": first, "r_type2": second}


def _safety_stock(data: Data) -> Data:
    found, law = _approximation(data, "eoq-ss"), _lead_time_demand(data)
    return found | {"z": (found["r"] - law.mean) / law.sd}


def _loss_function(data: Data) -> Data:
    point, size, cost = _r_q(data, "loss-function")
    first = _r_q(data, "loss-function", 1)[:2]
    return {"first_iterate": first, "r": point, "Q": size, "exact_cost": cost}


def _area(data: Data) -> Data:
    point, size, cost = _r_q(data, "exact")
    height = formulas.newsvendor(_lead_time_demand(data), level=point, **costs(data, "hp")).cost
    integral = size * cost - data["K"] * data["demand_rate"]
    return {"H": height, "integral_H": integral, "A": size * height - integral}


def _federgruen_zheng(data: Data) -> Data:
    demand = {"kind": "poisson", "mean": data["demand_rate"] * data["L"]}
    keys = {"demand_rate": data["demand_rate"], **costs(data)}
    point, size, cost = formulas.r_q(demand, **keys)
    by_size = [formulas.r_q(demand, quantity=q, **keys) for q in range(1, 7)]
    return {
        "r": point,
        "Q": size,
        "cost": cost,
        "r_for_Q_1_to_6": [lot.reorder_point for lot in by_size],
        "cost_for_Q_1_to_6": [lot.cost for lot in by_size],
        "g_y_0_to_10": _stock_costs(demand, data, 11),
    }


EXAMPLES: dict[str, Example] = {
    "example-4.1": _newsvendor,
    "example-4.2": _profit,
    "example-4.3": _newsvendor_cost,
    "example-4.4": _base_stock,
    "table-4.1": _observed_service,
    "example-4.5": _service,
    "example-4.6": _service_targets,
    "example-4.7": _zheng_federgruen,
    "example-4.8": _s_s_approximations,
    "example-5.1": _exact,
    "example-5.2": _expected_inventory_level,
    "example-5.3": _reorder_points,
    "example-5.4": lambda data: _approximation(data, "eoqb"),
    "example-5.5": _safety_stock,
    "example-5.6": _loss_function,
    "example-5.7": _area,
    "example-5.8": _federgruen_zheng,
}
