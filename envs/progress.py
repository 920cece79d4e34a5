"""Progress reports from long work, shown only if the caller has installed a display."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Update = Callable[[float], None]
Display = Callable[[str], AbstractContextManager[Update]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def task(description: str) -> Iterator[Update]:
    """Announce a piece of work. The function that this gives takes the share done, 0 to 1."""
    if (display := _display.get()) is None:
        yield lambda share: None
    else:
        with display(description) as update:
            yield update


@contextmanager
def showing(display: Display | None) -> Iterator[None]:
    """Send the tasks started within to `display`, or with None, nowhere."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
