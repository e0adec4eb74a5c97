"""Spike counts from an NWB file: each trial aligned to an event, and binned."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tide_jax.config.data import DataConfig
from tide_jax.errors import TideError, suggest
from tide_jax.runtime.console import warn

_ROUNDING = 1e-6
"""In bins. Times are decimals in binary, so one on an edge may fall just short of it."""

_MOST_BINS = 20_000


class _Unit(NamedTuple):
    spikes: np.ndarray
    observed: np.ndarray | None


def read_trials(path: Path, config: DataConfig) -> list[np.ndarray]:
    """Return each trial's counts as (bin, unit), with NaN where a unit was not observed."""
    units, starts, stops, events = _read(path, config.align)
    if config.align != "start_time" and np.nanmedian(events - starts) < -np.ptp(starts) / 4:
        warn(f"{config.align} in {path} is taken to count from each trial's start.")
        events = events + starts
    firsts, width = events - config.before_ms / 1000, config.bin_ms / 1000
    lasts = events + config.after_ms / 1000 if config.after_ms else _ends(starts, stops, path)
    sizes = np.floor((lasts - firsts) / width + _ROUNDING)
    if not (is_kept := sizes >= 1).all():
        reason = f"no {config.align}, or less than a bin of {config.bin_ms:g} ms"
        if not is_kept.any():
            raise TideError(f"Each trial of {path} has {reason}. Set data.align or data.after_ms.")
        warn(f"Leaving out {np.sum(~is_kept):,} of {len(sizes):,} trials, which have {reason}.")
    if (longest := sizes[is_kept].max()) > _MOST_BINS:
        raise TideError(
            f"A trial of {path} has {longest:,.0f} bins. Set data.after_ms, or a wider data.bin_ms."
        )
    return [
        np.stack([_binned(unit, first, width, int(size)) for unit in units], 1)
        for first, size in zip(firsts[is_kept], sizes[is_kept], strict=True)
    ]


def _binned(unit: _Unit, first: float, width: float, size: int) -> np.ndarray:
    edges = first + (np.arange(size + 1) - _ROUNDING) * width
    counts = np.diff(np.searchsorted(unit.spikes, edges)).astype(np.float32)
    if unit.observed is None:
        return counts
    middles = edges[:-1] + width / 2
    begun, ended = (np.searchsorted(x, middles) for x in unit.observed.T)
    return np.where(begun > ended, counts, np.nan)


def _ends(starts: np.ndarray, stops: np.ndarray, path: Path) -> np.ndarray:
    if not (is_open := np.isnan(stops)).any() or len(starts) < 2:
        return stops
    usual = np.median(np.diff(np.sort(starts)))
    warn(
        f"{is_open.sum():,} trials of {path} have no stop_time. Each is given {usual:.3g} s, the "
        "usual time between starts, or ends as the next begins. data.after_ms sets another length."
    )
    following = np.append(np.sort(starts), np.inf)[
        np.searchsorted(np.sort(starts), starts, "right")
    ]
    return np.where(is_open, np.minimum(starts + usual, following), stops)


def _read(path: Path, event: str) -> tuple[list[_Unit], np.ndarray, np.ndarray, np.ndarray]:
    """Return the units, and the trials' starts, stops and events."""
    if not path.is_file():
        raise TideError(f"{path} is no file. Name one NWB file.")
    try:
        import pynwb
    except ImportError:
        raise TideError("Reading NWB needs pynwb: pip install 'tide-jax[nwb]'") from None
    try:
        with pynwb.NWBHDF5IO(path, "r") as file:
            recording = file.read()
            if recording.units is None or "spike_times" not in recording.units.colnames:
                raise TideError(f"{path} has no table of units with spike times.")
            if recording.trials is None or not len(recording.trials):
                raise TideError(f"{path} has no trials. Bin it yourself, and use from_spikes.")
            units = [_unit(recording.units, x) for x in range(len(recording.units))]
            names = ("start_time", "stop_time", event)
            starts, stops, events = (_times(recording.trials, x, path) for x in names)
    except TideError:
        raise
    except Exception as error:  # h5py and hdmf raise many kinds.
        raise TideError(f"{path} cannot be read as NWB: {error}") from error
    return units, starts, stops, events


def _unit(table: Any, row: int) -> _Unit:
    spikes = np.sort(np.asarray(table["spike_times"][row], float))
    if "obs_intervals" not in table.colnames or not len(table["obs_intervals"][row]):
        return _Unit(spikes, None)
    return _Unit(spikes, np.sort(np.reshape(table["obs_intervals"][row], (-1, 2)), 0))


def _times(table: Any, name: str, path: Path) -> np.ndarray:
    if name not in table.colnames:
        raise TideError(f"The trials of {path} have no {name!r}. {suggest(name, table.colnames)}")
    try:
        return np.asarray(table[name][:], float).reshape(len(table))
    except ValueError:
        raise TideError(f"{name} in {path} does not hold one time for each trial.") from None
