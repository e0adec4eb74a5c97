"""Turning SIGTERM and Ctrl-C into a stop between two steps."""

import signal
import threading
from types import FrameType
from typing import Any, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from tide_jax.runtime.devices import shard_batch


class StopRequests:
    """While entered, notes the signals instead of obeying them. A second Ctrl-C is obeyed."""

    def __init__(self, mesh: Mesh) -> None:
        self.received = 0
        """The signal that this process has had, or 0."""
        self._mesh = mesh
        self._handlers: dict[int, Any] = {}
        self._vote: Array | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._handlers[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def agreed(self) -> int:
        """Return a signal that any process has had, or 0. All get it at the same step."""
        if jax.process_count() == 1:
            return self.received
        ballots = np.full(len(self._mesh.local_devices), self.received, np.int32)
        # Counting the vote of the step before does not hold up the devices.
        earlier, self._vote = self._vote, jnp.max(shard_batch(self._mesh, ballots))
        return 0 if earlier is None else int(earlier)

    def _note(self, number: int, _: FrameType | None) -> None:
        if number == self.received == signal.SIGINT:
            raise KeyboardInterrupt
        self.received = number


def exit_for_signal(number: int) -> NoReturn:
    """End as the signal would have, so that a script around the run stops too."""
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)
