"""What all learned policies share."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..envs import Policy


class Agent(Policy):
    """A policy whose `tune` is training, so that its result depends on the seed.

    In a config it takes `seeds`, and its row is the mean over that many independent trainings.
    """


class Diverged(RuntimeError):
    """Training produced a NaN."""


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep torch to one thread: small networks gain nothing from more, and results then repeat."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
