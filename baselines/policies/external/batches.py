"""Batches of observations: arrays with the env first, or dicts and tuples of such."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ....envs.arrays import Floats


def mapped(function: Callable[..., Any], *batches: Any) -> Any:
    """`function` of the batches' corresponding arrays, in the same dicts and tuples."""
    first = batches[0]
    if isinstance(first, Mapping):
        return {key: mapped(function, *(batch[key] for batch in batches)) for key in first}
    if isinstance(first, tuple):
        return tuple(mapped(function, *parts) for parts in zip(*batches, strict=True))
    return None if first is None else function(*batches)


def stacked(space: gym.Space[Any], rows: Sequence[Any]) -> Any:
    """Single observations of `space` as a batch."""
    if isinstance(space, gym.spaces.Box):
        return np.array(rows, dtype=space.dtype if np.dtype(space.dtype).kind == "f" else None)
    return mapped(lambda *parts: np.array(parts), *rows)


def joined(batches: Sequence[Any]) -> Any:
    """Several batches as one."""
    return mapped(lambda *parts: np.concatenate(parts), *batches)


def taken(batch: Any, rows: Any) -> Any:
    """One row of a batch, or the batch of several."""
    return mapped(lambda part: part[rows], batch)


def flat(batch: Any) -> Floats:
    """All of a batch's numbers, (envs, entries)."""
    parts: list[Any] = []
    mapped(lambda part: parts.append(np.reshape(part, (len(part), -1))), batch)
    return np.hstack(parts).astype(np.float64)
