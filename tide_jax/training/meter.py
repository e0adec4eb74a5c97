"""Means of the steps' metrics, and where the time goes."""

import collections
import contextlib
import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

import jax
from jaxtyping import Array

_CURRENT = ("train/lr", "train/skipped")


class Meter:
    """Reads each step's metrics one step late, so that the devices always have work queued."""

    def __init__(self, saved: Mapping[str, Any] | None = None) -> None:
        saved = saved or {}
        self.streak: int = saved.get("streak", 0)
        """Skipped steps in a row."""
        self._sums: dict[str, float] = {name: float(x) for name, x in saved.get("sums", {}).items()}
        self._count: int = saved.get("count", 0)
        self._skipped: int = saved.get("skipped", 0)
        self._origin: float = time.monotonic() - saved.get("elapsed", 0)
        self._unread: Mapping[str, Array] | None = None
        self._latest: dict[str, Any] = {}
        self._seconds: dict[str, float] = collections.defaultdict(float)
        self._timed_steps = 0

    @contextlib.contextmanager
    def timing(self, name: str) -> Iterator[None]:
        """Count the time inside as waiting for "data" or for the "devices"."""
        start = time.monotonic()
        yield
        self._seconds[name] += time.monotonic() - start

    def add(self, metrics: Mapping[str, Array]) -> None:
        """Take the metrics of a step just queued, and wait for those of the step before."""
        self._read()
        self._unread = metrics
        self._timed_steps += 1

    def row(self) -> dict[str, float]:
        """Return the means of the sound steps since the last row, and start afresh."""
        self._read()
        means = {
            name: self._sums[name] / self._count if self._count else math.nan
            for name in self._latest
        }
        seconds = sum(self._seconds.values())
        row = {
            **means,
            **{name: self._latest[name] for name in _CURRENT if name in self._latest},
            "time/step_seconds": seconds / self._timed_steps,
            "time/data_wait_share": self._seconds["data"] / seconds,
            "time/elapsed": time.monotonic() - self._origin,
        }
        self._seconds.clear()
        self._sums, self._count, self._timed_steps = {}, 0, 0
        return row

    def snapshot(self) -> dict[str, Any]:
        """Return what a new meter needs to carry on as this one would."""
        self._read()
        return {
            "streak": self.streak,
            "sums": {name: repr(x) for name, x in self._sums.items()},  # JSON has no NaN.
            "count": self._count,
            "skipped": self._skipped,
            "elapsed": time.monotonic() - self._origin,
        }

    def _read(self) -> None:
        if self._unread is None:
            return
        with self.timing("devices"):
            self._latest = {name: x.item() for name, x in jax.device_get(self._unread).items()}
        self._unread = None
        if self._latest["train/skipped"] > self._skipped:
            self._skipped += 1
            self.streak += 1
            return
        self.streak = 0
        self._count += 1
        for name, value in self._latest.items():
            self._sums[name] = self._sums.get(name, 0.0) + value
