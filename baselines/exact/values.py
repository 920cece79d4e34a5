"""Optimal action values, and the states in which a policy loses its cost."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...envs import InputError, Policy, State, System
from ...envs.arrays import Floats
from ...envs.dynamics import kernel
from ...envs.dynamics.what_if import admitted
from ...envs.environments.interface import Interface
from ...envs.environments.scales import scales_of
from ...envs.environments.sources import interface_of, system_of
from ...envs.simulation.paths import Paths
from ...envs.simulation.sampling import default_warmup, episode_length
from ...envs.streams import derive_seed, draw_keys
from ...envs.validation import number, shown, whole
from ..optimal.solving import optimal_values, solve
from .evaluation import exact_misfit, visits
from .outcomes import successors
from .table import TooManyStates

if TYPE_CHECKING:
    import pandas as pd

_MAX_OUTCOMES = 10_000_000  # over all the states and orders of one call
_TAIL = 1e-10
_SAMPLE = 2000


class _Met(NamedTuple):
    """States that a policy meets, with its orders; `all_weight` includes those left out."""

    state: State
    orders: Floats
    weights: Floats
    all_weight: float


def action_values(system: Any, observations: Any, orders: Any = None) -> Floats:
    """The cost of each order in each state, if the optimal policy takes over afterwards.

    Under average cost the values are relative: only their differences mean something.

    Args:
        system: An env; or a system or an instance's name, for observations in units.
        observations: One observation, or a batch.
        orders: The orders to try, in units, as (orders, nodes). For a single stage they may be a
            plain list, and are by default 0, 1, 2, ... up to the scaled action's limit.

    Returns:
        An array (observations, orders), or (orders,) for one observation.

    Example:
        >>> int(action_values("zipkin-poisson-p9-L2", [8, 5]).argmin())
        5
    """
    given_env = not isinstance(system, System | str | dict)
    interface = interface_of(system) if given_env else Interface(system_of(system), "units")
    tried = _orders(interface.system, orders)
    groups = interface.states(np.atleast_2d(observations))
    if any(state.period >= (interface.system.horizon or 1) for _, state in groups):
        raise InputError("is past the last period, where nothing is decided", "observation")
    batches = [
        (state.select(np.arange(state.envs).repeat(len(tried))), np.tile(tried.T, state.envs))
        for _, state in groups
    ]
    table = np.empty((sum(len(envs) for envs, _ in groups), len(tried)))
    for (envs, _), values in zip(groups, _values(interface.system, batches), strict=True):
        table[envs] = values.reshape(len(envs), -1)
    return table[0] if np.ndim(observations) == 1 else table


def _orders(system: System, orders: Any) -> Floats:
    nodes = len(system.nodes)
    if orders is None and nodes == 1:
        orders = np.arange(math.ceil(scales_of(system).order_limit[0]) + 1)
    shape = np.shape(orders)
    if not (len(shape) == 2 and shape[1] == nodes) and not (len(shape) == nodes == 1):
        raise InputError(f"must be rows of {nodes} quantities, not {shown(orders)}", "orders")
    return np.array([number(order, field="orders") for order in np.ravel(orders)]).reshape(
        -1, nodes
    )


def _values(system: System, batches: Sequence[tuple[State, Floats]]) -> list[Floats]:
    """Q(s, a) for each batch of states and orders."""
    outcomes = []
    try:
        for state, orders in batches:
            outcomes.append(successors(state, np.ascontiguousarray(orders), _TAIL))
            if sum(after.envs for _, after in outcomes) > 2 * _MAX_OUTCOMES:
                raise TooManyStates("they have too many outcomes")
    except TooManyStates as error:
        raise InputError(f"cannot value these states and orders: {error}; ask for fewer") from None
    if system.horizon is None:
        for _, after in outcomes:
            after.period = 0
    open_ended = [after for _, after in outcomes if after.period != system.horizon]
    found = iter(optimal_values(system, open_ended))
    values: list[Any] = []
    for (source, probability, flows), after in outcomes:
        later = 0.0 if after.period == system.horizon else system.discount * next(found)
        values.append(np.bincount(source, probability * (flows[kernel.TOTAL] + later)))
    return values


def regret(system: Any, policy: Policy, *, most: int = 20_000, seed: int = 0) -> "pd.DataFrame":
    """The states in which `policy` loses its cost against the optimum, the worst first.

    Args:
        system: An env, a system, or an instance's name.
        policy: The policy. `restock.agents.as_policy` makes one of a model or a function.
        most: At most this many states are listed, the likeliest; fewer if each has many outcomes.
        seed: For a policy that cannot be evaluated exactly, whose states are sampled.

    Returns:
        A row per state, in units, with the policy's orders and the optimal ones; `weight`, the
        state's (discounted) probability; `regret`, what the order costs there beyond the optimal
        one; and `loss`, their product. Over all states, `loss` sums to the policy's cost less
        the optimum. `attrs["coverage"]` is the share of the weight that the rows hold.
    """
    import pandas as pd

    system, most = system_of(system), whole(most, 1, field="most")
    policy.fit().check_runs_on(system)
    if (best := solve(system).policy) is None:
        raise InputError("only a bound on this system's optimum is known, so no regret is")
    met = _met(system, policy, most, seed)
    # In states that it never meets itself, the solver's policy may order a few units too many.
    nudges = [0, 1, *range(-1, -7, -1)] if system.is_single_stage and system.whole_units else [0]
    outcomes = (1 + len(nudges)) * _count_outcomes(
        met[0].state.select([0]), met[0].orders[:, :1].copy()
    )
    ranks = np.argsort(np.argsort(-np.concatenate([batch.weights for batch in met]), kind="stable"))
    listed = ranks < min(most, max(_MAX_OUTCOMES // outcomes, 1))
    ends = np.cumsum([batch.state.envs for batch in met])
    frames, batches = [], []
    for batch, keep in zip(met, np.split(listed, ends), strict=False):
        if keep.any():
            state = batch.state.select(np.flatnonzero(keep))
            own = admitted(state, np.ascontiguousarray(batch.orders[:, keep]))
            optimal = best.checked_orders(state)
            batches += [(state, own), *((state, admitted(state, optimal + k)) for k in nudges)]
            labels = state.layout.stock_labels() + state.layout.signal_labels
            labels += [f"{node.name}.order" for node in system.nodes]
            columns = np.vstack([state.stock, state.signals, own])
            frame = pd.DataFrame(columns.T, columns=labels)
            if system.horizon:
                frame.insert(0, "period", state.period)
            frames.append(frame.assign(weight=batch.weights[keep]))
    found, tried = _values(system, batches), 1 + len(nudges)
    values = np.array([np.concatenate(found[k::tried]) for k in range(tried)])
    orders = np.array([np.hstack([sent for _, sent in batches[k::tried]]) for k in range(1, tried)])
    table, least = pd.concat(frames), values[1:].argmin(axis=0)
    for i, node in enumerate(system.nodes):
        table[f"{node.name}.optimal_order"] = np.choose(least, orders[:, i])
    table["weight"] = table.pop("weight")  # after the orders
    table["regret"] = values[0] - values[1:].min(axis=0)
    table["loss"] = table["weight"] * table["regret"]
    table = table.sort_values("loss", ascending=False, kind="stable", ignore_index=True)
    table.attrs["coverage"] = float(table["weight"].sum() / sum(batch.all_weight for batch in met))
    return table


def _count_outcomes(state: State, orders: Floats) -> int:
    try:
        return successors(state, orders, _TAIL)[1].envs
    except TooManyStates as error:
        raise InputError(f"cannot value this system's states: {error}") from None


def _met(system: System, policy: Policy, most: int, seed: int) -> list[_Met]:
    """The likeliest states of each period, or else a sample."""
    if exact_misfit(system, policy) is None and policy.doubt() is None:
        try:
            met = []
            for chain, mass in visits(system, policy):
                top = np.argsort(-mass, kind="stable")[: min(most, np.count_nonzero(mass))]
                met.append(
                    _Met(chain.state(top), chain.orders[:, top], mass[top], float(mass.sum()))
                )
            return met
        except TooManyStates:
            pass
    length = episode_length(system)
    paths = max(min(most, _SAMPLE) // (length or 1), 1)
    run = Paths(system, policy, draw_keys(derive_seed(seed, "grading"), paths))
    run.run(0 if length else default_warmup(system))
    met = []
    for period in range(length or 1):
        state, weight = run.simulator.snapshot(), system.discount**period
        state.period = period if system.horizon else 0
        run.step()
        met.append(_Met(state, run.requests, np.full(paths, weight / paths), weight))
    return met
