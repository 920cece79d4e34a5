"""The method: solves within limits, and widens them until they no longer matter."""

import math
from collections.abc import Sequence

import numpy as np

from ....envs import Policy, State, System
from ....envs.arrays import Array, Floats
from ....envs.dynamics.layout import layout_of
from ....envs.dynamics.outcomes import TooManyStates
from ....envs.dynamics.what_if import admitted
from ....envs.environments.scales import scales_of
from ...numerics.limits import TooLarge, memory_limit, only_small
from ...numerics.table import Budget
from ...numerics.value_iteration import Brackets
from ..solution import TOLERANCE, Answer, Cover, Method, same_values, within_tolerance
from .iteration import optimise
from .policy import TablePolicy
from .process import Process

TAIL = 1e-10  # demand beyond these quantiles is moved to them
_WORK, _CHEAP = 6e8, 3e6  # pairs and outcomes listed: in about a minute, and in under a second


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
    starts = [State.initial(layout_of(system)), *queries]
    (limits, step), work = _first_limits(starts), _CHEAP if only_small.get() else _WORK
    spreads = 1 + 4 * scales_of(system).sd[list(system.leaves)]
    expected = math.prod([*limits[1].tolist(), *spreads.tolist()])  # positions times demands
    last = None
    try:
        while True:
            allowed = work if last else work / 4  # the first solve is never the last
            (budget := Budget(memory_limit(), allowed)).expect(work=expected)
            cover, (lower, upper, sweeps), pressed = _solve(starts, limits, budget)
            spent = allowed - budget.work
            if last and same_values(system, cover.cost, last.values, cover.values):
                # Where one more solve is cheap, it sharpens an answer that is exact already.
                share = TOLERANCE / (1000 if spent < _CHEAP / 3 else 4)
                if (change := abs(cover.cost - last.cost)) <= share * cover.cost + 1e-9:
                    return cover, Brackets(lower - 3 * change, upper + 3 * change, sweeps)
            last, work, expected = cover, work - spent, 1.5 * spent
            more = np.ceil(0.3 * limits) * (pressed | (spent < _CHEAP / 30))
            limits += np.maximum(more, step) * (limits > 0)
    except TooManyStates as error:
        so_far = f"; within limits that may matter, it costs {last.cost:,.4g}" if last else ""
        raise TooLarge(f"the general solver gave up, as {error}{so_far}") from None


def _first_limits(starts: Sequence[State]) -> tuple[Floats, float]:
    """Each node's largest order, echelon position and backlog, (3, nodes); and the least order."""
    layout, system = starts[0].layout, starts[0].layout.system
    scales, asked = scales_of(system), np.arange(1.0, 1000)[None].repeat(len(system.nodes), axis=0)
    sent = admitted(State.initial(layout, asked.shape[1]), asked)
    step = sent[range(len(sent)), (sent > 0).argmax(axis=1)].max(initial=1)
    # A small order may never pay for its fixed cost, so the limits hold a whole lot at once.
    lots = 1.5 * layout.echelons @ scales.peak_lot + step
    periods = 1 + (layout.echelons * (layout.echelons.T @ layout.lead_times)).max(axis=1)
    periods -= layout.echelons.T @ layout.lead_times - layout.lead_times  # those above the node
    largest = scales.peak + 2 * scales.sd + lots
    position = scales.peak * periods + scales.sd * np.sqrt(periods) + lots
    owed = -np.hstack([state.net_stock for state in starts]).min(axis=1, initial=0)
    backlog = (owed + scales.peak + lots) * layout.may_be_negative[layout.stock_rows]
    # Under backlog, an order may have to make up for any demand.
    return np.ceil([largest if system.lost_sales else largest + 1e9, position, backlog]), step


def _solve(
    starts: Sequence[State], limits: Floats, budget: Budget
) -> tuple[Cover, Brackets, Array]:
    """The optimum within `limits`, and which of them its policy presses against."""
    largest, position, backlog = limits[:, :, None]

    def most(state: State) -> Floats:
        return np.clip(position - state.echelon_position, 0, largest)

    # Orders alone never lead to more stock than this. Random yield may, and so may a new feature.
    highest = (
        position.max() + backlog.sum() + max(s.position.clip(0).sum(axis=0).max() for s in starts)
    )
    process = Process(starts, most, (-backlog, highest), budget, TAIL, extrapolate=True)
    brackets, values, best, reached = optimise(process, budget)
    if not within_tolerance(brackets.middle, *brackets[:2]):
        raise TooManyStates("it did not converge: the cost may be infinite, or depend on luck")
    orders = process.orders[best]
    state, own = process.state_of(process.states[reached]), orders[reached].T
    at_backlog = (state.net_stock <= -backlog) & (backlog > 0)
    # At the limit of backlog, orders are distorted by that limit, and say nothing of the others.
    own *= ~at_backlog.any(axis=0)
    at_position = (own > 0) & (state.echelon_position + own >= position)
    pressed = np.array([own >= largest, at_position, at_backlog]).any(axis=2)
    asked = [values[numbers] for numbers in process.starts[1:]]
    tables = {"states": process.states.copy(), "orders": orders}
    return Cover(max(brackets.middle, 0.0), asked, tables), brackets, pressed
