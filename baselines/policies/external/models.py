"""Asking a user's model for actions: a function, a torch module, or anything with `predict`."""

import inspect
import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np

from ....envs import InputError
from ....envs.arrays import Array
from ....envs.validation import shown
from .batches import mapped, taken
from .copying import is_a


def keywords_of(model: Any) -> set[str]:
    """Which of the keywords of SB3's and sb3-contrib's `predict` the model takes."""
    function = getattr(model, "predict", None) or getattr(model, "forward", model)
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # a compiled function need not tell
        return set()
    masks = {"action_masks"} & set(parameters)
    if not hasattr(model, "predict"):
        return masks
    usual = {"state", "episode_start", "deterministic"}
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return masks | usual
    return masks | (usual & set(list(parameters)[1:]))


def modules_of(model: Any) -> list[Any]:
    """The torch modules of a model: itself and its attributes, or a method's owner's."""
    owner = model.__self__ if inspect.ismethod(model) else model
    held: list[Any] = [owner, *getattr(owner, "__dict__", {}).values()]
    return [part for item in held if is_a(item, "torch", "Module") for part in item.modules()]


@contextmanager
def evaluating(modules: Iterable[Any]) -> Iterator[None]:
    """Put torch modules into evaluation mode, and afterwards each back into its own."""
    modes = {module: module.training for module in modules}
    training = [module for module, mode in modes.items() if mode]
    # `train` walks a module's whole tree, so it is only called where it does more than that.
    special = [module for module in training if type(module).train.__qualname__ != "Module.train"]
    for module in special:
        module.train(False)
    for module in training:
        module.training = False
    try:
        yield
    finally:
        for module in special:
            module.train(True)
        for module in modes if training else ():
            module.training = modes[module]


class Player:
    """A model in the course of a batch of episodes.

    Args:
        model: The model.
        space: One env's action space.
        batched: Whether the model takes a batch, or else one observation at a time.

    Attributes:
        memory: The recurrent state that `predict` last returned.
        scored: Whether a module gave a score for each action, of which the best was taken.
    """

    def __init__(self, model: Any, space: gym.Space[Any], batched: bool) -> None:
        self.model, self._space, self._batched = model, space, batched
        self._keywords, self._first, self.scored = keywords_of(model), True, False
        self._is_module = is_a(model, "torch", "Module") and not hasattr(model, "predict")
        self._modules = modules_of(model)
        self.memory: Any = None

    def act(self, given: tuple[Any, Array | None], envs: int) -> Array:
        """The actions for `envs` envs, given a batch of observations and one of masks or None."""
        with evaluating(self._modules):
            if self._batched:
                actions = self._ask(given[0], given[1], envs)
            else:
                rows = [taken(given, i) for i in range(envs)]
                actions = np.concatenate([self._ask(seen, mask, 1) for seen, mask in rows])
        self._first = False
        return actions

    def _ask(self, seen: Any, masks: Array | None, envs: int) -> Array:
        given = {"state": self.memory, "deterministic": True}
        if "episode_start" in self._keywords:
            given["episode_start"] = np.full(envs, self._first)
        keywords = {name: value for name, value in given.items() if name in self._keywords}
        keywords |= {} if masks is None else {"action_masks": masks}
        if self._is_module:
            return self._shaped(self._forward(seen, keywords, envs), envs)
        result = getattr(self.model, "predict", self.model)(seen, **keywords)
        is_pair = isinstance(result, tuple) and len(result) == 2
        if is_pair and (hasattr(self.model, "predict") or result[1] is None):
            result, self.memory = result
        return self._shaped(result, envs)

    def _forward(self, seen: Any, keywords: dict[str, Any], envs: int) -> Any:
        torch = sys.modules["torch"]
        tensors = (*self.model.parameters(), *self.model.buffers(), torch.zeros(0))
        like = next(tensor for tensor in tensors if tensor.is_floating_point())

        def tensor(part: Any) -> Any:
            made = torch.tensor(part, device=like.device)
            return made.to(like.dtype) if made.is_floating_point() else made

        with torch.no_grad():
            result = self.model(mapped(tensor, seen), **mapped(tensor, keywords))
        if not torch.is_tensor(result):
            raise InputError(
                f"the module returns a {type(result).__name__}; pass a function that picks the "
                "actions out of it"
            )
        space = self._space
        if isinstance(space, gym.spaces.Discrete) and result.numel() == envs * space.n > envs:
            self.scored = True
            return result.reshape(envs, -1).argmax(dim=1) + int(space.start)
        return result

    def _shaped(self, result: Any, envs: int) -> Array:
        actions = np.array(result.detach().cpu().numpy() if hasattr(result, "detach") else result)
        if actions.dtype.kind not in "biuf" or self._space.shape is None:
            raise InputError(f"must be an array of numbers, not {shown(result)}", "action")
        wanted = (envs, *self._space.shape)
        if actions.size != math.prod(wanted) or (envs > 1 and len(actions) != envs):
            raise InputError(f"has shape {actions.shape}; give {wanted}", "action")
        return actions.reshape(wanted)
