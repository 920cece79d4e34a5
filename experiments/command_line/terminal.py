"""The terminal: text that stays text, and progress on stderr."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from ...envs import progress
from ..results.formatting import printable

_QUIET_SECONDS = 30  # between a long task's lines, where there is no terminal to draw bars on


def console(stderr: bool = False) -> Console:
    """A console that reads no markup, and wraps nothing when piped."""
    made = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not made.is_terminal:
        made.width = 10_000
    return made


def say(line: str) -> None:
    """Print one line on stdout."""
    print(printable(line))


class _Bars:
    """Bars on a terminal; elsewhere, a line for each main step and now and then for a long one."""

    def __init__(self) -> None:
        self._errors, self._depth = console(stderr=True), 0
        self.bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TimeElapsedColumn(),
            console=self._errors,
            transient=True,
            disable=not self._errors.is_terminal,
            redirect_stdout=False,
        )

    def tell(self, line: str) -> None:
        if not self._errors.is_terminal:
            self._errors.print(printable(line))

    @contextmanager
    def task(self, description: str) -> Iterator[progress.Update]:
        if self._depth == 0:
            self.tell(f"{description} ...")
        task = self.bars.add_task("  " * self._depth + printable(description), total=None)
        shown, pause = time.monotonic(), 0.1 if self._errors.is_terminal else _QUIET_SECONDS

        def update(share: float) -> None:
            nonlocal shown
            if time.monotonic() - shown > pause:
                self.tell(f"  {description}: {share:.0%}")
                self.bars.update(task, total=1, completed=min(share, 0.999))
                shown = time.monotonic()

        self._depth += 1
        try:
            yield update
        finally:
            self._depth -= 1
            self.bars.remove_task(task)


@contextmanager
def progress_bars() -> Iterator[None]:
    """Show the progress of the work within."""
    display = _Bars()
    with display.bars, progress.showing(display):
        yield
