"""Paths in a config are relative to that config."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Make `resolved` start from `folder` within."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def resolved(path: str | Path) -> Path:
    """`path` from the folder of the config being read, or else from the working directory."""
    return ((_folder.get() or Path()) / Path(path).expanduser()).absolute()
