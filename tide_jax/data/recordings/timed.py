"""Pynapple's objects, which carry their own times in seconds. Pynapple itself is not imported."""

import dataclasses
from typing import Any

import numpy as np

from tide_jax.data.limits import MOST_BINS
from tide_jax.errors import TideError

_ROUNDING = 1e-6
"""In bins. Times are decimals in binary, so one on an edge may fall just short of it."""


@dataclasses.dataclass(frozen=True, eq=False)
class Binned:
    """One trial's counts, (bin, neuron), which are made from the spike times when NumPy asks."""

    spikes: list[np.ndarray]
    edges: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self.spikes)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        passed = np.array([x.searchsorted(self.edges) for x in self.spikes])
        return np.diff(passed).T.astype(dtype or np.float32)


def is_timed(given: Any) -> bool:
    """Say whether this is one of pynapple's series, or a group of them."""
    return hasattr(given, "time_support")


def cut(
    given: Any, trials: Any, window: int | None, bin_ms: float | None
) -> tuple[list[Any], list[np.ndarray]]:
    """Return the activity of each trial or window, and the times of the middles of its bins."""
    if (trials is None) == (window is None):
        raise TideError("With pynapple's objects, give either window=BINS or a Session's trials.")
    are_spikes = hasattr(given, "keys") and not hasattr(given, "t")
    if are_spikes != (bin_ms is not None) or not (bin_ms is None or bin_ms > 0):
        raise TideError("Spike times need a bin_ms above 0. Traces take none: a frame is a bin.")
    spikes = [np.asarray(given[x].t) for x in given] if are_spikes else []
    activity: list[Any] = []
    middles = []
    for start, end in np.asarray(
        (given.time_support if trials is None else trials).values
    ).tolist():
        if bin_ms is None:
            first, last = np.searchsorted(given.t, [start, np.nextafter(end, np.inf)])
        else:
            first, last = 0, int((end - start) * 1000 / bin_ms + _ROUNDING)
        if not 0 < (length := window or last - first) <= MOST_BINS:
            raise TideError(
                f"The trial at {start:g} s has {length:,} bins, and may have 1 to {MOST_BINS:,}."
            )
        for x in range(first, last - length + 1, length):
            if bin_ms is None:
                activity.append(np.reshape(given.d[x : x + length], (length, -1)))
                middles.append(given.t[x : x + length])
            else:
                edges = start + (np.arange(x, x + length + 1) - _ROUNDING) * bin_ms / 1000
                activity.append(Binned(spikes, edges))
                middles.append((edges[1:] + edges[:-1]) / 2)
    if not activity:
        raise TideError("The recording is shorter than one window.")
    return activity, middles


def at(series: Any, times: np.ndarray) -> np.ndarray:
    """Interpolate a series at these times, as (time, column), with NaN outside its epochs."""
    first, last = np.searchsorted(series.t, times[[0, -1]])
    near = slice(max(first - 1, 0), last + 1)
    columns = np.reshape(series.d[near], (len(series.t[near]), -1)).T
    values = np.column_stack([np.interp(times, series.t[near], x) for x in columns])
    is_inside = np.searchsorted(np.ravel(series.time_support.values), times, "right") % 2 == 1
    is_inside |= times == series.t[-1]
    return np.where(is_inside[:, None], values, np.nan).astype(np.float32)


def column(given: Any, name: str) -> list[Any]:
    """Return a column of a group's or a frame's metadata."""
    if name not in (known := list(getattr(given, "metadata_columns", ()))):
        raise TideError(
            f"Give a value for each neuron, or one of the columns {known}, not {name!r}."
        )
    return list(given.get_info(name))


def labels(given: Any) -> list[Any] | None:
    """Return the keys of a group, or the columns of a frame."""
    if not is_timed(given):
        return None
    return (
        list(given.columns if hasattr(given, "columns") else given.keys())
        if hasattr(given, "metadata_columns")
        else None
    )
