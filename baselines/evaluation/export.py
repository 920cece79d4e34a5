"""A small system as a Markov decision process in sparse arrays."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...envs import InputError, State, System
from ...envs.arrays import Floats, Ints
from ...envs.dynamics import kernel
from ...envs.dynamics.layout import layout_of
from ...envs.dynamics.outcomes import TooManyStates, successors
from ...envs.dynamics.what_if import admitted
from ...envs.environments.interface import Interface
from ...envs.environments.scales import scales_of
from ...envs.environments.sources import system_of
from ...envs.validation import whole
from .table import Budget, Table

_MAX_PAIRS, _MAX_OUTCOMES = 2_000_000, 300_000_000
_OUTCOMES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Mdp:
    """States, and the pairs of a state and an allowed action, sorted by state.

    Attributes:
        states: (states, entries): observations in units. State 0 is the initial one.
        labels: The entries' names.
        actions: (actions, nodes): orders in units.
        pair_states, pair_actions: Each pair's rows in `states` and `actions`.
        costs: Each pair's expected cost in one period.
        transitions: A SciPy CSR array (pairs, states). After the last period, its rows are empty.
        discount: The system's.
    """

    states: Floats
    labels: list[str]
    actions: Floats
    pair_states: Ints
    pair_actions: Ints
    costs: Floats
    transitions: Any
    discount: float


def export_mdp(
    system: Any,
    *,
    max_order: int | None = None,
    max_position: int | None = None,
    max_backlog: int | None = None,
) -> Mdp:
    """Every state that can be reached from the start within some limits, with every action.

    Actions that a capacity or a supplier's stock would cut are left out, as they repeat others.

    Args:
        system: An env, a system or an instance's name, with whole-unit demand.
        max_order: The largest order; by default, the scaled action's limit.
        max_position: No order may raise a node's position above this. By default it is the
            largest order plus the mean demand over the lead time.
        max_backlog: Backlog beyond this is forgotten; by default, twice the largest order.
    """
    system = system_of(system)
    if not system.whole_units:
        raise InputError("must be in whole units to export; set whole_units = true", "demand")
    layout, scales = layout_of(system), scales_of(system)
    limits = np.minimum(scales.order_limit, layout.rates[:, kernel.MAX_ORDER].max(axis=0))
    if max_order is not None:
        limits = np.full(len(limits), whole(max_order, field="max_order"))
    highest = np.ceil(limits + layout.lead_times * scales.mean)
    if max_position is not None:
        highest[:] = whole(max_position, field="max_position")
    backlog = 2 * limits.max() if max_backlog is None else whole(max_backlog, field="max_backlog")
    advice = "lower max_order, max_position or max_backlog"
    if np.prod(limits + 1.0) > _MAX_PAIRS:
        raise InputError(f"there are more than {_MAX_PAIRS:,} actions; {advice}")
    actions = np.array(list(product(*(range(int(limit) + 1) for limit in limits))), dtype=float)
    try:
        return _explore(system, actions, highest, min(-backlog, layout.initial_stock.min()))
    except TooManyStates as error:
        raise InputError(f"this system is too large to export: {error}; {advice}") from None


def _explore(system: System, actions: Floats, highest: Floats, lowest: float) -> Mdp:
    from scipy import sparse

    layout, interface = layout_of(system), Interface(system, "units")
    budget = Budget(2e9, _MAX_OUTCOMES)
    table = Table(len(interface.observation_labels), budget)

    def numbers(state: State) -> Ints:
        stock = np.maximum(state.stock, lowest)
        return table.add(interface.observe(stock, state.signals, state.period).T)

    start = State.initial(layout)
    numbers(start)
    each = len(actions) * successors(start, np.zeros((len(system.nodes), 1)))[1].envs
    parts, done, pairs = [], 0, 0
    while done < table.count:
        # States arrive period by period, so the first group of a run of them is a run too.
        rows = table.rows[done : min(table.count, done + max(_OUTCOMES_AT_ONCE // each, 1))]
        envs, state = interface.states(rows)[0]
        owner, action = np.divmod(np.arange(len(envs) * len(actions)), len(actions))
        allowed = _allowed(state.select(owner), np.ascontiguousarray(actions[action].T), highest)
        owner, action = owner[allowed], action[allowed]
        orders = np.ascontiguousarray(actions[action].T)
        (source, probability, flows), after = successors(state.select(owner), orders)
        budget.spend(work=len(source))
        if (pairs := pairs + len(owner)) > _MAX_PAIRS:
            raise TooManyStates(f"it has more than {_MAX_PAIRS:,} pairs of a state and an action")
        moves = sparse.csr_array((len(owner), 1))
        if after.period != system.horizon:
            moves = sparse.csr_array((probability, (source, numbers(after))))
        costs = np.bincount(source, probability * flows[kernel.TOTAL])
        parts.append((done + owner, action, costs, moves))
        done += len(envs)
    for *_, moves in parts:
        moves.resize((moves.shape[0], table.count))
    owners, chosen, all_costs, all_moves = zip(*parts, strict=True)
    return Mdp(
        table.rows[: table.count].astype(float),
        interface.observation_labels,
        actions,
        np.concatenate(owners),
        np.concatenate(chosen),
        np.concatenate(all_costs),
        sparse.vstack(all_moves, format="csr"),
        system.discount,
    )


def _allowed(state: State, orders: Floats, highest: Floats) -> Any:
    fits = (orders == 0) | (state.position + orders <= highest[:, None])
    allowed = (fits & (admitted(state, orders) == orders)).all(axis=0)
    suppliers = np.array(state.layout.system.suppliers)
    for supplier in np.unique(suppliers[suppliers >= 0]):
        allowed &= orders[suppliers == supplier].sum(axis=0) <= state.net_stock[supplier]
    return allowed
