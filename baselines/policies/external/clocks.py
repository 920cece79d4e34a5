"""Wrappers that follow the episode's clock, which a system without a horizon does not have."""

from typing import Any

import numpy as np

from ....envs import InputError
from ....envs.arrays import Array
from ....envs.dynamics.simulator import Simulator
from ....envs.streams import derive_seed, draw_keys
from .batches import flat, joined, taken
from .generators import seed_globals
from .libraries import from_library, normalises
from .routes import Setup

_SHORTEST, _LONGEST = 200, 2000  # periods before the reset; a longer episode outlasts a grading
_NEGLIGIBLE = 0.05  # of a quantity's standard deviation


def check_clock(setup: Setup, is_function: bool) -> None:
    """Refuse wrappers whose last reset matters for long, as a grade involves no resets.

    Two copies get the same actions, states and random numbers, and one is reset half way.
    """
    stack = setup.stack
    forgetful = all(
        normalises(layer) or from_library(layer, "VecFrameStack", "FrameStackObservation")
        for layer in stack.changers
    )
    if stack.interface.layout.last_period or (forgetful and not stack.has_own_masks):
        return
    if stack.time_limit is None:
        return
    span = max(stack.time_limit, _SHORTEST) if stack.time_limit <= _LONGEST else _SHORTEST
    (seen, requests), (seen_anew, requests_anew) = _twins(setup, span)
    early, late = slice(span), slice(span + span // 4, None)
    if _differ(flat(seen), flat(seen_anew), early) or _differ(requests, requests_anew, early):
        return  # they draw from a generator that is out of reach, so nothing can be told
    shown = _differ(flat(seen), flat(seen_anew), late)
    if shown and is_function:
        actions = [setup.player().act(each, 2 * span) for each in (seen, seen_anew)]
        shown = not np.allclose(actions[0][late], actions[1][late])
    if not (shown or _differ(requests, requests_anew, late)):
        return
    problem = f"behind {stack.names or 'its masks'}, orders depend on the time since the last reset"
    if stack.time_limit <= _LONGEST:
        raise InputError(
            f"{problem}, and a grade is the cost of running for ever; give the system a horizon, "
            "or make the env with max_episode_steps=-1 to let that time run on"
        )
    setup.notes[f"{problem}, and only the start of an episode is measured"] = None


def _twins(setup: Setup, span: int) -> list[Any]:
    """For each copy, what its first env shows and requests in `2 * span` steps."""
    keys = draw_keys(derive_seed(0, "trial"), setup.size)
    start = Simulator(setup.stack.interface.system, keys).snapshot()
    endless, anew = loops = [setup.loop(start, own_model=True) for _ in range(2)]
    player = setup.player(endless.model)
    logs: list[list[Any]] = [[], []]
    for step in range(2 * span):
        if step == span:
            for puppet in anew.puppets:
                puppet.begin(puppet.get_state())
            anew.reset()
        actions = player.act(joined([setup.seen(endless)]), setup.size)
        for loop, log in zip(loops, logs, strict=True):
            seed_globals(step)
            loop.reseed(step)
            loop.step(actions.copy())
            played = loop.puppets[0].played
            requests = sum((units for _, units in played), np.zeros((len(start.net_stock), 1)))
            log.append(taken(joined([(setup.seen(loop), requests.T)]), slice(1)))
            played.clear()
        anew.puppets[0].set_state(endless.puppets[0].get_state())
    return [joined(log) for log in logs]


def _differ(first: Array, second: Array, steps: slice) -> bool:
    return bool((abs(first - second)[steps] > _NEGLIGIBLE * first.std(axis=0) + 1e-6).any())
