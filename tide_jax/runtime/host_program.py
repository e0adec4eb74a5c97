"""Leaving the program that calls us as it was."""

import contextlib
import logging
import os
import sys
import threading
from collections.abc import Iterator, Mapping


class _StandIn(logging.Handler):
    """Does what Python does with a record when the root logger has no handler."""

    users = 0

    def emit(self, record: logging.LogRecord) -> None:
        if logging.lastResort and record.name != "tide_jax" and len(logging.root.handlers) == 1:
            logging.lastResort.handle(record)


_STAND_IN = _StandIn(logging.WARNING)
_LOCK = threading.Lock()


@contextlib.contextmanager
def logging_unconfigured() -> Iterator[None]:
    """Keep Orbax, Grain and TFDS from configuring the root logger.

    They log through absl, which calls `logging.basicConfig` if it finds no handler there. The
    host's own call of that would then do nothing.
    """
    with _LOCK:
        _STAND_IN.users += 1
        logging.root.addHandler(_STAND_IN)
    try:
        yield
    finally:
        with _LOCK:
            _STAND_IN.users -= 1
            if not _STAND_IN.users:
                logging.root.removeHandler(_STAND_IN)


@contextlib.contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables for the length of a block."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextlib.contextmanager
def as_if_absent(module: str) -> Iterator[None]:
    """Make the import of a module fail for the length of a block, unless it is loaded already."""
    if module in sys.modules:
        yield
        return
    sys.modules[module] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules[module]
