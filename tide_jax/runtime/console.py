"""Messages and progress bars, on standard error: standard output is for results."""

import contextlib
import logging
import sys
from collections.abc import Iterator

from rich import progress as bars
from rich.console import Console
from rich.text import Text

console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
"""Prints strings as they are: a class or file name is never read as markup."""


def printable(text: object) -> str:
    """Spell out the control characters that would otherwise steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def note(message: str) -> None:
    """Say what is going on."""
    console.print(printable(message))


def warn(message: str) -> None:
    """Point out a problem that does not stop the program, through the logger "tide_jax"."""
    _logger.warning("%s", printable(message))


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """Drop the repeats of a warning, as when two compared runs open the same data."""
    given: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        was_given = record.getMessage() in given
        given.add(record.getMessage())
        return not was_given

    _logger.addFilter(is_new)
    try:
        yield
    finally:
        _logger.removeFilter(is_new)


class _ConsoleHandler(logging.Handler):
    """Prints our warnings, unless the host program's own logging does."""

    def emit(self, record: logging.LogRecord) -> None:
        streams = [getattr(handler, "stream", None) for handler in logging.root.handlers]
        if sys.stderr not in streams:
            console.print(Text.assemble(("warning: ", "yellow"), record.getMessage()))


_logger = logging.getLogger("tide_jax")
_logger.addHandler(_ConsoleHandler())


def progress() -> bars.Progress:
    """Return a progress bar with the time left. It shows on a terminal only."""
    return bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
        console=console,
        refresh_per_second=2,
        speed_estimate_period=300,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
