"""Choosing how to play a model: by the fastest route that acts as a real loop does."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ....envs import InputError
from ....envs.dynamics.simulator import Simulator
from ....envs.streams import derive_seed, draw_keys
from .batches import joined, taken
from .clocks import check_clock
from .copying import duplicate, fingerprint, is_a, refers_to, replaced_by
from .generators import global_state, own_generators
from .libraries import matters, normalises
from .models import evaluating, keywords_of, modules_of
from .routes import TRIAL_PERIODS, Direct, External, Looped, Setup, Stepped
from .wrappers import Stack

_PATHS, _MOST_PATHS = 3, 16
_REPEATS = 2000


def tried(model: Any, stack: Stack, notes: list[str]) -> External:
    """`model` behind `stack` as a policy, whose notes start with `notes`."""
    with own_generators(derive_seed(0, "trial")), stack.untouched():
        has_masks = stack.has_own_masks or stack.interface.action == "discrete"
        masked = has_masks and "action_masks" in keywords_of(model)
        grouped = any(matters(w) and not normalises(w) for w in stack.vector[1:])
        copyable = _holds(lambda: _copy(model, stack))
        grouped |= copyable and refers_to(model, stack.vector)
        setup = Setup(model, stack, True, masked, grouped, copyable, dict.fromkeys(notes))
        trial = _first_trial(setup)
        policy = trial.fastest()
        if not isinstance(policy, Direct):
            check_clock(trial.setup, trial.is_function)
    notes = []
    if trial.scored:
        notes.append("the module's highest score is taken as its action")
    if not isinstance(policy, Direct) and stack.changers:
        notes.append(f"played through copies of {stack.names}")
    if isinstance(policy, Looped) and not (trial.is_function or trial.remembers):
        notes.append("any memory of the model's is taken as it is now, and never cleared")
    if copyable and not trial.is_function and _drops_out(model, stack):
        notes.append("it holds a network whose dropout is on; call its eval() if that is not meant")
    horizon = policy.system.horizon
    if horizon is None and not policy.memoryless:
        notes.append("graded on one endless episode, in which nothing is reset")
    if horizon and (stack.time_limit or horizon) < horizon:
        notes.append(f"graded on all {horizon} periods, beyond the env's time limit")
    policy.setup.notes.update(dict.fromkeys(notes))
    return policy


def _copy(model: Any, stack: Stack) -> tuple[Any, list[Any]]:
    return duplicate(model, {id(layer): replaced_by(layer) for layer in stack.layers})


def _drops_out(model: Any, stack: Stack) -> bool:
    """Whether there is dropout in training mode, where a `Player` does not find it."""
    copied, parts = _copy(model, stack)
    with evaluating(modules_of(copied)):
        return any(is_a(part, "torch", "_DropoutNd") and part.training for part in parts)


def _first_trial(setup: Setup) -> "_Trial":
    """Find out whether the model takes batches or single observations. Many take both."""
    trials, errors = [], []
    for batched in (True, False):
        try:
            trials.append(_Trial(replace(setup, batched=batched)))
        except Exception as error:  # the user's code, called in a way that it may not expect
            errors.append(error)
            continue
        if trials[-1].is_function or trials[-1].remembers or trials[-1].is_random_function:
            return trials[-1]
    if len(trials) == 2 and not _close(trials[0].requests, trials[1].requests):
        setup.notes["taken to be a function of one observation, not of a batch"] = None
    if trials:
        return trials[-1]
    if own := [error for error in errors if isinstance(error, InputError)]:
        raise own[0]
    on_batch, on_one = (f"{type(error).__name__}: {error}" for error in errors)
    problem = on_batch if on_batch == on_one else f"{on_batch}; on one observation, {on_one}"
    raise InputError(f"cannot be played in a loop through the env ({problem})") from errors[0]


def _holds(test: Callable[[], Any]) -> bool:
    """Whether a shortcut passes its test. If it fails in any way, the real loop still works."""
    try:
        return bool(test())
    except Exception:
        return False


def _close(first: Any, second: Any) -> bool:
    # A network's sums round differently in a batch.
    return bool(np.allclose(first, second, rtol=1e-4, atol=1e-4))


class _Trial:
    """A few real loops through copies of the env and the model, and what they show.

    Attributes:
        remembers: Whether the model's `predict` hands back a recurrent state.
        is_function: Whether the model repeats its actions when asked again, out of order.
        is_random_function: Whether it draws from a global generator for each row of a batch.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, system = setup, setup.stack.interface.system
        periods = min(TRIAL_PERIODS, setup.stack.interface.layout.last_period or TRIAL_PERIODS)
        paths = min(math.ceil(_PATHS * TRIAL_PERIODS / periods), _MOST_PATHS)
        self._keys = draw_keys(derive_seed(0, "trial"), paths)
        simulator, real = Simulator(system, self._keys), Looped(setup)
        real.stretch, real.log = periods, []
        real.reset(self._keys)
        real.begin(simulator.state)
        before = self._fingerprints(real)
        self.requests = []
        for _ in range(periods):
            self.requests.append(real.checked_orders(simulator.state))
            simulator.step(self.requests[-1])
        changes = (old != new for old, new in zip(before, self._fingerprints(real), strict=True))
        self._model_changes, self._wrappers_change, self._draws = changes
        self.remembers = any(player.memory is not None for player in real.players)
        self.scored = real.players[0].scored
        self._seen, self._actions = joined(real.log)
        self.is_function = not self.remembers and _holds(self._repeats)
        self.is_random_function = not self.is_function and _holds(self._draws_by_row)

    def _fingerprints(self, real: Looped) -> list[Any]:
        """Those of the models, of the wrappers that matter, and of the global generators."""
        stack, models, wrappers = self.setup.stack, [], []
        watched = [*stack.changers, *(w for w in stack.single[1:] if hasattr(w, "action_masks"))]
        places = [i for i, layer in enumerate(stack.single) if i and layer in watched]
        for loop in real.loops:
            own = [vars(loop.layers[i]) for i in places]
            models.append(fingerprint(loop.model, loop.layers))
            wrappers.append(fingerprint([own, loop.puppets[0].np_random], loop.layers))
        return [models, wrappers, global_state()]

    def _spare(self) -> Setup:
        """The setup with a copy of the model, for tests that might change it."""
        setup = self.setup
        model = _copy(setup.model, setup.stack)[0] if setup.copyable else setup.model
        return replace(setup, model=model, notes={})

    def _ask(self, rows: Any) -> Any:
        return self._spare().player().act(taken(self._seen, rows), len(rows))

    def _repeats(self) -> bool:
        rows = np.random.default_rng(0).permutation(len(self._actions))
        return _close(self._ask(rows), self._actions[rows])

    def _draws_by_row(self) -> bool:
        if not (self.setup.batched and self._draws) or self._model_changes or self.remembers:
            return False
        if refers_to(self.setup.model, self.setup.stack.layers):
            return False
        actions = self._ask(np.full(_REPEATS, len(self._actions) - 1))
        return not _close(actions, actions[0])

    def _agrees(self, policy: External) -> bool:
        """Whether `policy` requests what the real loops did, period by period."""
        simulator = Simulator(policy.system, self._keys)
        policy.reset(self._keys)
        for requests in self.requests:
            if not _close(policy.checked_orders(simulator.state), requests):
                return False
            simulator.step(requests)
        return True

    def _maps_well(self) -> bool:
        if not self.setup.stack.is_map or self.setup.grouped or self._wrappers_change:
            return False
        if self.is_random_function:  # its actions cannot be compared, so nothing may be in between
            stack = self.setup.stack
            return all(map(normalises, stack.changers)) and not stack.has_own_masks
        if self._draws and not self._maps_draw_nothing():
            return False
        if not self._agrees(Direct(self._spare())):
            return False
        return (
            not self._model_changes or self.remembers or not Direct(self._spare()).memory_evidence()
        )

    def _maps_draw_nothing(self) -> bool:
        """Whether it was the model that drew: a rare draw of a wrapper might go unnoticed."""
        action, before = self._actions[:1], global_state()
        constant = replace(self.setup, model=lambda _, **masks: action, batched=True)
        Direct(constant).orders(Simulator(self.setup.stack.interface.system, self._keys[:1]).state)
        return global_state() == before

    def fastest(self) -> External:
        """The first route that can be trusted."""
        setup = self.setup
        if self.is_function or self.is_random_function or (self.remembers and setup.batched):
            if _holds(self._maps_well):
                direct = Direct(setup)
                direct.memoryless = self.is_function
                return direct
            if not self._model_changes and _holds(lambda: self._agrees(Stepped(self._spare()))):
                return Stepped(setup)
        return Looped(setup)
