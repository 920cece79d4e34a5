"""A robust rule refuses a feature that breaks its guarantee, and notes one that it ignores."""

import pytest

from restock.baselines import make_policy
from restock.envs import InputError, System, make_system

STAGE = {"kind": "single-stage", "horizon": 3, "holding_cost": 1, "shortage_cost": 9}
STAGE |= {"lead_time": 0, "demand": {"kind": "uniform", "low": 5, "high": 15}}
OUTAGES = {"disruption": {"failure": 0.1, "recovery": 0.5}}


@pytest.fixture(params=["disruption", "invented"])
def feature(request, monkeypatch):
    """A feature's name, and a system that has it."""
    if request.param == "disruption":
        return request.param, make_system(STAGE | OUTAGES)
    system = make_system(STAGE)
    monkeypatch.setattr(System, "features", system.features | {"invented"})
    return request.param, system


@pytest.mark.parametrize("kind", ["scarf", "robust-budget", "myopic-network"])
def test_a_sensible_rule_notes_what_it_ignores(kind, feature):
    name, system = feature
    assert make_policy(kind, system).fit().caveat == f"ignores {name}"


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("robust-budget", {"replan": "never"}),
        ("robust-rule", {}),
        ("history-blind-base-stock", {}),
        ("robust-fill-rate", {}),
    ],
)
def test_a_guarantee_is_refused(kind, settings, feature):
    name, system = feature
    with pytest.raises(InputError, match=f"does not handle {name}"):
        make_policy(kind, system, **settings)
