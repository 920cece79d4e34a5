"""The method: solves within limits, and widens them until they no longer matter."""

import math
from collections.abc import Sequence

import numpy as np

from ....envs import Policy, State, System
from ....envs.arrays import Array, Floats, Ints
from ....envs.dynamics import kernel
from ....envs.dynamics.layout import layout_of
from ....envs.dynamics.outcomes import TooManyStates
from ....envs.dynamics.what_if import admitted
from ....envs.environments.scales import scales_of
from ...numerics.limits import TooLarge, memory_limit, only_small
from ...numerics.refinement import TOLERANCE, within_tolerance
from ...numerics.table import Budget
from ...numerics.value_iteration import Brackets
from ..solution import Answer, Cover, Method
from .iteration import optimise
from .policy import TablePolicy
from .process import Process, every_order

TAIL = 1e-10  # demand beyond these quantiles is moved to them
_WORK, _CHEAP = 5e8, 3e6  # pairs and outcomes listed: in about a minute, and in under a second


class EnumerationMethod(Method):
    """Any small system in whole units. It learns the dynamics from the kernel alone."""

    name = "value iteration over all reachable states"
    handles_all = True

    def misfit(self, system: System) -> str | None:
        return None if system.whole_units else "needs demand in whole units"

    def run(self, system: System) -> Answer:
        cover, (lower, upper, sweeps) = _widen(system, ())
        exact, states = within_tolerance(cover.cost, lower, upper), len(cover.tables["states"])
        return Answer(cover.cost, max(lower, 0), upper, exact, states, sweeps, tables=cover.tables)

    def policy(self, system: System, tables: dict[str, Array]) -> Policy:
        return TablePolicy(system, tables)

    def cover(self, system: System, states: Sequence[State]) -> Cover:
        return _widen(system, states)[0]


def _widen(system: System, queries: Sequence[State]) -> tuple[Cover, Brackets]:
    """Widen every limit until the cost, and the values of `queries`, stay as they are."""
    starts, scales = [State.initial(layout_of(system)), *queries], scales_of(system)
    (limits, step), work = _first_limits(starts), _CHEAP if only_small.get() else _WORK
    last, expected = None, _estimated_work(system, limits)
    try:
        while True:
            allowed = work if last else work / 3  # the first solve is never the last
            (budget := Budget(memory_limit(), allowed)).expect(work=expected)
            cover, (lower, upper, sweeps), pressed = _solve(starts, limits, budget)
            spent, change = allowed - budget.work, _change(cover, last)
            # Where one more solve is cheap, it sharpens an answer that is exact already.
            goal = TOLERANCE / (1000 if spent < _CHEAP / 3 else 4)
            if change <= goal and pressed[2].any():
                # Cost may bend only far beyond the limit of backlog, as where a capacity binds.
                deep = limits + np.outer([0, 0, 1], (limits[2] + scales.order_limit) * pressed[2])
                graded = _solve(starts, deep, budget, TablePolicy(system, cover.tables))[0]
                change = max(change, _change(cover, graded))
            if change <= goal:
                error = 3 * change * (cover.cost + 1e-3)
                return cover, Brackets(lower - error, upper + error, sweeps)
            last, work, expected = cover, work - allowed + budget.work, 2 * spent
            more = np.ceil(0.3 * limits) * (pressed | (spent < _CHEAP / 30))
            limits += np.maximum(more, step) * (limits > 0)
    except TooManyStates as error:
        so_far = f"; within limits that may matter, it costs {last.cost:,.4g}" if last else ""
        raise TooLarge(f"the general solver gave up, as {error}{so_far}") from None


def _change(one: Cover, other: Cover | None) -> float:
    """The largest relative difference in the cost, or in any one value."""
    if other is None:
        return math.inf
    ours, theirs = (np.hstack([cover.cost, *cover.values]) for cover in (one, other))
    return float((abs(ours - theirs) / (np.maximum(abs(ours), one.cost) + 1e-3)).max())


def _first_limits(starts: Sequence[State]) -> tuple[Floats, float]:
    """Each node's largest order, echelon position and backlog, (3, nodes); and the least order."""
    layout, scales = starts[0].layout, scales_of(starts[0].layout.system)
    asked = np.tile(np.arange(1.0, 1000), (len(layout.links), 1))
    sent = admitted(State.initial(layout, asked.shape[1]), asked)
    step = sent[range(len(sent)), (sent > 0).argmax(axis=1)].max(initial=1)
    # A small order may never pay for its fixed cost, so the limits hold a whole lot at once.
    # No lot exceeds the economic order quantity of all fixed costs at the least holding cost.
    fixed, holding = layout.rates[:, kernel.FIXED].max(axis=0), layout.rates[:, kernel.HOLDING]
    longest = np.sqrt(2 * fixed.sum() * scales.peak / (holding.min() + 1e-12))
    lots = scales.peak + 1.5 * layout.echelons @ np.minimum(scales.peak_lot, longest) + step
    in_transit = layout.echelons @ (scales.peak * layout.lead_times)
    position = in_transit + scales.sd * np.sqrt(1 + in_transit / (scales.peak + 1e-9)) + lots
    owed = -np.hstack([state.net_stock for state in starts]).min(axis=1, initial=0)
    backlog = (owed + lots) * layout.may_be_negative[layout.stock_rows]
    # Under backlog, an order may have to make up for any demand.
    largest = lots + scales.sd + (1e9 if backlog.any() else 0)
    return np.ceil([largest, position, backlog]), step


def _estimated_work(system: System, limits: Floats) -> float:
    """Positions times pipelines (a leaf's with its new order) times a few demands at each leaf."""
    layout, scales = layout_of(system), scales_of(system)
    under_way = np.clip(layout.lead_times, 1, system.horizon) - 1
    under_way[layout.leaves] += layout.lead_times[layout.leaves] > 0
    orders = 1 + np.minimum(scales.peak + 1.5 * scales.sd, scales.order_limit)
    demands = 1 + 4 * scales.sd[layout.leaves]
    return math.prod(map(float, [*limits[1:].sum(axis=0), *orders.repeat(under_way), *demands]))


def _solve(
    starts: Sequence[State], limits: Floats, budget: Budget, policy: Policy | None = None
) -> tuple[Cover, Brackets, Array]:
    """The optimum within `limits`, or the cost of `policy`; and the limits that are reached."""
    targets = starts[0].layout.targets
    (largest, position), backlog = limits[:2, targets, None], limits[2, :, None]

    def choices(state: State) -> tuple[Ints, Floats]:
        if policy:
            return np.arange(state.envs), policy.orders(state)
        room = position - state.echelon_position[targets]
        return every_order(state, np.clip(room, 0, largest), budget)

    # Orders alone never lead to more stock than this. Random yield may, and so may a new feature.
    held = max(state.position.clip(0).sum(axis=0).max() for state in starts)
    stock_range = -backlog, held + position.sum() + backlog.sum()
    process = Process(starts, choices, stock_range, budget, TAIL, extrapolate=True)
    brackets, values, best, reached = optimise(process, budget)
    if not within_tolerance(brackets.middle, *brackets[:2]):
        raise TooManyStates("it did not converge: the cost may be infinite, or depend on luck")
    state, orders = process.state_of(process.states[reached]), process.orders[best[reached]].T
    at_backlog = (state.net_stock <= -backlog) & (backlog > 0)
    orders *= ~at_backlog.any(axis=0)  # that limit distorts them, so they say nothing of the others
    at_position = (orders > 0) & (state.echelon_position[targets] + orders >= position)
    by_node = np.eye(len(backlog), dtype=bool)[:, targets]
    pressed = np.any([by_node @ (orders >= largest), by_node @ at_position, at_backlog], axis=2)
    asked = [values[numbers] for numbers in process.starts[1:]]
    tables = {"states": process.states.copy(), "orders": process.orders[best]}
    return Cover(max(brackets.middle, 0.0), asked, tables), brackets, pressed
