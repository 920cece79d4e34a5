"""A feature's keys go wherever a system goes, and its mistakes are caught."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from invented import registered  # noqa: F401
from released import OrderUpTo
from scipy import stats

from restock.envs import COST_PARTS, FEATURES, Feature, InputError, Signal, State, make_system
from restock.envs.demand.continuous import UniformLaw
from restock.envs.dynamics.layout import layout_of
from restock.envs.dynamics.outcomes import TooManyStates, successors
from restock.envs.dynamics.simulator import Simulator
from restock.envs.dynamics.what_if import admitted
from restock.envs.streams import draw_keys
from restock.envs.systems.shapes import system_table
from restock.experiments import run

BASE = "zipkin-poisson-p9-L2"


def test_keys_are_read_replaced_compared_and_listed_like_any_other():
    system, plain = make_system(BASE, decay=0.5, damage=0.2), make_system(BASE)
    assert (system.nodes[0].decay, system.damage, system.repair_price) == (0.5, 0.2, 1.5)
    assert (plain.nodes[0].decay, plain.damage, plain.disruption) == (None, None, None)
    assert system.features - plain.features == {"decay", "damage"}
    assert "repair_price" in system.replace(repair_price=2).features
    assert len({system, make_system(BASE, damage=0.2, decay=0.5), system.replace(damage=0.3)}) == 2
    assert make_system(system, decay=None, damage=None) == plain
    assert make_system(json.loads(json.dumps(system_table(system)))) == system
    assert "damage=0.2" in repr(system)
    with pytest.raises(AttributeError):
        system.decay  # noqa: B018


@pytest.mark.parametrize(
    ("base", "keys", "message"),
    [
        (BASE, {"decay": 2}, "^decay: must be less than or equal to 1, not 2"),
        (BASE, {"decai": 0.5}, "did you mean 'decay'"),
        (BASE, {"repair_price": 2}, "^damage: is missing"),
        (BASE, {"extensions": ()}, "unknown key"),
        ("snyder-shen-4.1", {"damage": 0.1}, "^damage: needs whole units"),
        ("shang-song-1", {"stages": [{"holding_cost": 1, "decay": "x"}]}, r"^stages\[0\].decay: "),
    ],
)
def test_a_mistake_names_its_key(base, keys, message):
    with pytest.raises(InputError, match=message):
        make_system(base, **keys)


@pytest.mark.parametrize(
    ("owner", "message"), [("node", "is taken"), ("system", "is a key of both")]
)
def test_a_key_cannot_be_declared_twice(owner, message):
    class Late(Feature):
        scope = owner
        lead_time: int

    FEATURES.register("late", Late)
    with pytest.raises(InputError, match=f"lead_time: {message}"):
        make_system(BASE)


def test_an_env_shows_the_state_and_the_cost_and_no_other_env_does():
    env = gym.make("restock/LostSales-v1", system=make_system(BASE, damage=0.5), decay=0.1)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.unwrapped.observation_labels == ["stock.net_stock", "stock.due_in_1", "in_repair"]
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.system == env.unwrapped.system
    assert "repair_cost" not in gym.make("restock/LostSales-v1").reset()[1]
    batch = gym.make_vec("restock/LostSales-v1", 200, damage=0.5, decay=0.1)
    env.reset(seed=0), batch.reset(seed=0)
    for _ in range(100):
        seen, _, _, _, first = env.step([0.0])
        observations, rewards, _, _, info = batch.step(np.zeros((200, 1)))
        assert observations in batch.observation_space
        assert (seen.tolist(), first["repair_cost"]) == (
            observations[0].tolist(),
            info["repair_cost"][0],
        )
        assert sum(info[part] for part in (*COST_PARTS, "repair_cost")) == pytest.approx(-rewards)
        state = batch.get_state()
        assert (info["repair_cost"] == 1.5 * state.signal("in_repair")).all()
        assert (batch.interface.states(observations)[0][1].vector == state.vector).all()
    assert 0.3 < state.signal("in_repair").mean() < 0.6


def test_orders_are_admitted_in_a_state_that_is_read_only():
    state = State.initial(layout_of(make_system(BASE, max_stock=9, initial_stock=5)))
    state.stock.flags.writeable = False
    assert admitted(state, np.array([[7.0]])) == 4


def test_a_feature_moves_no_other_stream():
    def played(**keys):
        simulator, found = Simulator(make_system(BASE, **keys), draw_keys(0, 50)), []
        for _ in range(70):
            demand = simulator.step(np.full((1, 50), 20.0))[simulator.layout.demand]
            found.append(np.vstack([demand, simulator.signals]))
        return np.array(found)[5:]

    outages = {"failure": 0.02, "recovery": 0.9}
    both = played(damage=0.5, disruption=outages)
    assert (both[:, :2] == played(disruption=outages)).all()
    assert (both[:, 2] == played(damage=0.5)[:, 1]).all()


def test_a_process_that_registered_nothing_takes_a_pickled_system():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).replace(damage=0.4).features)"
    given = pickle.dumps(make_system(BASE, decay=0.5, damage=0.2))
    done = subprocess.run(
        [sys.executable, "-c", code],
        input=given,
        capture_output=True,
        cwd=Path(__file__).parents[1],
    )
    assert b"'decay'" in done.stdout, done.stderr


def test_a_config_sweeps_over_a_features_key(tmp_path):
    config = {
        "system": {"instance": BASE, "lead_time": 0},
        "sweep": {"system.decay": [0.0, 1.0]},
        "policy": [{"kind": "base-stock", "level": 8}],
        "evaluation": {"paths": 20, "periods": 50},
    }
    rows = [row for row in run(config, tmp_path)["rows"] if row["kind"] == "base-stock"]
    law = make_system(BASE).demands[0].law()
    costs = [9 * law.loss(8) + law.leftover(8), 9 * law.loss(8)]
    assert [row["cost"] for row in rows] == pytest.approx(costs)
    assert all("ignores decay" in row["note"] for row in rows)


class Binomial(Feature):
    """Each unit left spoils on its own, so the outcomes depend on how many demand has left."""

    each_spoils: float

    def chance_events(self, system, node):
        return [UniformLaw(0, 1)]

    def outcomes(self, period, event):
        left = period.closing[0]
        counts = np.arange(left.max() + 1)[:, None]
        shares = stats.binom.pmf(counts, left, self.each_spoils)
        return shares.cumsum(axis=0) - shares / 2, shares

    def age(self, period):
        period.closing[0] -= stats.binom.ppf(period.draws[0], period.closing[0], self.each_spoils)


def test_outcomes_may_depend_on_the_period_so_far():
    FEATURES.register("binomial", Binomial)
    system = make_system(BASE, each_spoils=0.25, initial_stock=9)
    (_, chances, _), after = successors(State.initial(layout_of(system)), np.zeros((1, 1)))
    simulator = Simulator(system, draw_keys(0, 100_000))
    simulator.step(np.zeros((1, 100_000)))
    listed = np.bincount(after.net_stock[0].astype(int), chances)
    assert listed @ range(10) == pytest.approx(0.75 * system.demands[0].law().leftover(9))
    sampled = np.bincount(simulator.state.net_stock[0].astype(int)) / 100_000
    assert sampled == pytest.approx(listed, abs=0.005)


def _set(name, value):
    return lambda self, period: getattr(period, name).fill(value)


def _charge(part, cost):
    return lambda self, period: period.costs.update({part: cost})


@pytest.mark.parametrize(
    ("methods", "error", "message"),
    [
        ({"age": _set("closing", 0.5)}, InputError, "steps of wrong, the state must be in whole"),
        ({"age": _set("closing", -1)}, InputError, "may be negative only where"),
        ({"arrive": _set("signals", 2)}, InputError, "must have flag from 0 to 1"),
        ({"arrive": _set("signals", 0.5)}, InputError, "must have a whole number as flag"),
        ({"ship": _set("signals", 1)}, ValueError, "read-only"),
        ({"admit": _set("stock", 1)}, ValueError, "read-only"),
        ({"ship": _charge("fee", 1.0)}, InputError, "'fee' of Wrong .* after ship"),
        ({"charge": _charge("fine", 1.0)}, InputError, "'fine' of Wrong must be in its cost_parts"),
        ({"charge": _charge("fee", -1.0)}, InputError, "0 or more"),
    ],
)
def test_a_step_that_breaks_the_rules_is_stopped(methods, error, message):
    class Base(Feature):
        wrong: bool
        cost_parts = ("fee",)

        def signals(self, system, node):
            return [Signal("flag", low=0, high=1)]

    FEATURES.register("wrong", type("Wrong", (Base,), methods | {"__module__": __name__}))
    simulator = Simulator(make_system(BASE, wrong=True), draw_keys(0, 1))
    for play in (lambda orders: successors(simulator.state, orders), simulator.step):
        with pytest.raises(error, match=message):
            play(np.zeros((1, 1)))


def test_a_continuous_chance_without_outcomes_is_not_listed():
    class Unlisted(Binomial):
        outcomes = Feature.outcomes

    FEATURES.register("unlisted", Unlisted)
    state = State.initial(layout_of(make_system(BASE, each_spoils=0.25)))
    with pytest.raises(TooManyStates, match="outcomes of Unlisted cannot be listed"):
        successors(state, np.zeros((1, 1)))


def test_what_a_policy_declares_decides_between_silence_a_caveat_and_a_refusal():
    def caveat(system, **declared):
        return type("Rule", (OrderUpTo,), declared)(system, 9).fit().caveat

    system, known = make_system(BASE, decay=0.5), frozenset({"lost_sales"})
    assert caveat(make_system(BASE, disruption={"failure": 0.1, "recovery": 1})) is None
    assert caveat(system) == caveat(system, handles=known, ignores_others=True) == "ignores decay"
    assert caveat(system, handles_all=True) is caveat(system, handles=known | {"decay"}) is None
    own = {"tune": lambda self, seed: setattr(self, "caveat", "slow")}
    assert caveat(system, **own) == "slow; ignores decay"
    with pytest.raises(InputError, match="Rule does not handle decay"):
        caveat(system, handles=known)
