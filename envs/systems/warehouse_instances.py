"""Warehouse instances whose demand changes from period to period."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def warehouse_instances() -> Iterator[tuple[str, dict[str, Any], str]]:
    """The name, `[system]` keys and source of each instance.

    Kunnumkal & Topaloglu (2011) give a recipe for Poisson rates, but not the rates that they drew.
    `warehouse_rates.json` holds our own draws, by profile and number of retailers.
    """
    drawn = json.loads(Path(__file__).with_name("warehouse_rates.json").read_text())
    retailer = {"lead_time": 1, "holding_cost": 1, "shortage_cost": 19, "initial_stock": 15}
    for name, rates in drawn.items():
        keys = {
            "kind": "warehouse",
            "horizon": len(rates[0]),
            "warehouse": {"lead_time": 1, "holding_cost": 0.6, "initial_stock": 10 * len(rates)},
            "retailers": [retailer | {"demand": {"kind": "poisson", "mean": row}} for row in rates],
        }
        profile = name.partition("-")[0]
        source = (
            f"Kunnumkal & Topaloglu (2011), profile {profile}, with rates drawn by their recipe"
        )
        yield f"warehouse-{name}", keys, source
