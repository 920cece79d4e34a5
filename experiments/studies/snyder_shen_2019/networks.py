"""Chapters 6, 7, 9 and 13: several stages, pooling, unreliable supply and the bullwhip effect.

In chapter 6 the book numbers a chain's stages from the customer up, and `echelon` the other way.
"""

import math

import numpy as np

from ....baselines import echelon, formulas
from ....baselines.formulas import NormalLaw
from .example import Data, Example, costs


def _chain(data: Data) -> Data:
    demands = [
        NormalLaw(data["mean"] * time, data["sd"] * math.sqrt(time)) for time in data["lead_times"]
    ]
    return {
        "holding_costs": data["local_holding"][::-1],
        "shortage_cost": data["p"],
        "lead_time_demands": demands[::-1],
    }


def _clark_scarf(data: Data) -> Data:
    plan = echelon.optimise_serial(**_chain(data))
    return {
        "S_echelon": plan.levels[::-1],
        "stage_costs": plan.stage_costs[::-1],
        "cost": plan.cost,
        "in_transit_part": data["mean"]
        * np.dot(data["local_holding"][1:], data["lead_times"][:-1]),
    }


def _shang_song(data: Data) -> Data:
    plan = echelon.shang_song(**_chain(data))
    lower, upper = echelon.shang_song_bounds(**_chain(data))
    levels = {"S_upper": upper[::-1], "S_lower": lower[::-1], "S_echelon": plan.levels[::-1]}
    return levels | {"cost": plan.cost}


def _guaranteed_chain(data: Data) -> Data:
    def plan(stages: int, inbound_time: int) -> echelon.ServicePlan:
        return echelon.guaranteed_service_serial(
            holding_costs=data["local_holding"][:stages][::-1],
            processing_times=data["processing_times"][:stages][::-1],
            demand_sd=data["sd"],
            safety_factor=data["z"],
            inbound_time=inbound_time,
            promised_time=data["customer_cst"],
        )

    best = plan(3, data["external_inbound_cst"])
    return {
        "cst": best.service_times[::-1],
        "safety_stock": best.safety_stocks[::-1],
        "cost": best.cost,
        "theta2_at_SI_0_to_2": [plan(2, time).cost for time in range(3)],
    }


def _guaranteed_tree(data: Data) -> Data:
    sds, inbound, promised = (
        {int(stage) - 1: value for stage, value in data[name].items()}
        for name in ("demand_sd", "external_inbound_cst", "customer_cst")
    )

    def plan(stages: int, sds: dict[int, float], promised: dict[int, int]) -> echelon.ServicePlan:
        return echelon.guaranteed_service_tree(
            arcs=[(i - 1, j - 1) for i, j in data["arcs"] if j <= stages],
            holding_costs=data["local_holding"][:stages],
            processing_times=data["processing_times"][:stages],
            demand_sds=sds,
            safety_factor=data["z"],
            inbound_times=inbound,
            promised_times=promised,
        )

    best = plan(4, sds, promised)
    # To stages 1 to 3, stage 4 is outside demand at stage 3, which promises it S.
    parts = [plan(3, {1: sds[1], 2: sds[3]}, {1: promised[1], 2: time}) for time in range(5)]
    return {
        "cst": best.service_times,
        "safety_stock": best.safety_stocks,
        "cost": best.cost,
        "theta3_out_S_0_to_4": [part.cost for part in parts],
    }


def _independent_pooling(data: Data) -> Data:
    pooling = formulas.risk_pooling(data["sds"], **costs(data, "hp"))
    return {
        "z": pooling.safety_factor,
        "eta": pooling.pooled_cost / pooling.pooled_sd,
        "cost_decentralised": pooling.separate_cost,
        "pooled_sd": pooling.pooled_sd,
        "cost_centralised": pooling.pooled_cost,
    }


def _correlated_pooling(data: Data) -> Data:
    found = {}
    for sign, digits in (("positive", 8), ("negative", 7)):
        matrix = data[f"correlation_{sign}"]
        pooling = formulas.risk_pooling(data["sds"], correlation=matrix, **costs(data, "hp"))
        covariance = pooling.pooled_sd**2 - np.dot(data["sds"], data["sds"])
        found[f"v_{sign}_in_1e{digits}"] = covariance / 10**digits
        found[f"cost_{sign}"] = pooling.pooled_cost
    return found


def _disrupted_lot(data: Data, approximate: bool) -> Data:
    size, cost, _ = formulas.eoq_with_disruptions(
        data["demand_rate"],
        failure_rate=data["disruption_rate"],
        recovery_rate=data["recovery_rate"],
        approximate=approximate,
        **costs(data),
    )
    return {"Q": size, "approximate_cost" if approximate else "cost": cost}


def _disrupted_level(data: Data) -> Data:
    demand, keys = data["demand_per_period"], costs(data, "hp")
    law = formulas.demand_with_disruptions(
        demand, failure=data["disruption_prob"], recovery=data["recovery_prob"]
    )
    level, cost = formulas.newsvendor(law, **keys)
    below = law.cdf(demand * np.arange(7))
    given = [formulas.newsvendor(demand * k, level=level, **keys).cost for k in range(1, 7)]
    terms = np.diff(below) * given
    return {"S": level, "cost": cost, "F_0_to_4": below[1:6], "cost_terms_0_to_5": terms}


def _lot_with_yield(data: Data, kind: str, sd: float) -> Data:
    keys = {"kind": kind, "yield_mean": data["yield_mean"], "yield_sd": sd, **costs(data, "Kh")}
    size, cost, cycle = formulas.eoq_with_yield(data["demand_rate"], **keys)
    return {"Q": size, "cost": cost, "cycle_length": cycle}


def _additive_yield(data: Data) -> Data:
    law = {"kind": "uniform", "low": 0, "high": data["yield_high"] - data["yield_low"]}
    keys = {"kind": "additive", "law": law, "shift": data["yield_low"], **costs(data, "hp")}
    level, cost = formulas.newsvendor_with_yield(data["demand"], **keys)
    return {"S": level, "cost": cost}


def _multiplicative_yield(data: Data) -> Data:
    law = NormalLaw(data["yield_mean"], data["yield_sd"])
    keys = {"kind": "multiplicative", "law": law, **costs(data, "hp")}
    level, cost = formulas.newsvendor_with_yield(data["demand"], **keys)
    other = formulas.newsvendor_with_yield(data["demand"], level=data["other_S"], **keys)
    return {"S": level, "cost": cost, "cost_at_printed_S": other.cost}


def _bullwhip(data: Data) -> Data:
    periods = [data["lead_time_each"]] * data["N"]
    keys = {"window": data["m"], "autocorrelation": data["rho"]}
    return {
        name: formulas.bullwhip_bounds(periods, shared_demand=shared, **keys)[::-1]
        for name, shared in (("decentralised", False), ("centralised", True))
    }


EXAMPLES: dict[str, Example] = {
    "example-6.1": _clark_scarf,
    "example-6.2": _shang_song,
    "example-6.3": _guaranteed_chain,
    "example-6.5": _guaranteed_tree,
    "example-7.1": _independent_pooling,
    "example-7.2": _correlated_pooling,
    "example-9.1": lambda data: _disrupted_lot(data, approximate=False),
    "example-9.2": lambda data: _disrupted_lot(data, approximate=True),
    "example-9.3": _disrupted_level,
    "example-9.4": lambda data: _lot_with_yield(data, "additive", data["yield_sd"]),
    "example-9.5": lambda data: _lot_with_yield(
        data, "multiplicative", math.sqrt(data["yield_variance"])
    ),
    "example-9.6": _additive_yield,
    "example-9.7": _multiplicative_yield,
    "table-13.1": _bullwhip,
}
