"""Paths in a config are relative to that config."""

from contextlib import AbstractContextManager
from contextvars import ContextVar
from pathlib import Path

from .context import holding

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


def relative_to(folder: Path) -> AbstractContextManager[None]:
    """Make `resolved` start from `folder` within."""
    return holding(_folder, folder)


def resolved(path: str | Path) -> Path:
    """`path` from the folder of the config being read, or else from the working directory."""
    return ((_folder.get() or Path()) / Path(path).expanduser()).absolute()
