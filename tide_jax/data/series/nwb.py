"""Spike counts from an NWB file: each trial aligned to an event, and binned."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tide_jax.config.data import DataConfig
from tide_jax.data.limits import MOST_BINS, check_values
from tide_jax.errors import TideError, suggest
from tide_jax.runtime.console import warn

_ROUNDING = 1e-6
"""In bins. Times are decimals in binary, so one on an edge may fall just short of it."""
_WINDOW_BINS = 100
_OTHER_UNITS = 200
"""Spikes that run so many times longer than the trials are not in seconds."""


class Recording(NamedTuple):
    """A file's trials.

    Attributes:
        trials: Each one's counts as (bin, unit), with NaN where a unit was not observed.
        windows: When each begins and ends, (trial, 2), in seconds.
        held_out: The units that the file marks as held out, as the Neural Latents Benchmark does.
        splits: Each trial's split, such as "train" or "val", or "" if the file has none.
        conditions: Each trial's condition, if `data.condition_column` is set.
        neurons: The units' `names`, and their `cell_types` and `areas` if their columns are named.
        is_cut: Whether the file has no trials, so that these are windows of its whole time.
    """

    trials: list[np.ndarray]
    windows: np.ndarray
    held_out: tuple[int, ...]
    splits: np.ndarray
    conditions: np.ndarray | None
    neurons: dict[str, Any]
    is_cut: bool


class _File(NamedTuple):
    spikes: list[np.ndarray]
    observed: list[np.ndarray | None]
    """Each unit's intervals, (interval, 2); None if the file does not say."""
    invalid: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    events: np.ndarray
    held_out: tuple[int, ...]
    splits: np.ndarray
    conditions: np.ndarray | None
    neurons: dict[str, Any]
    is_cut: bool


def read_recording(path: Path, config: DataConfig, *, by_middles: bool = False) -> Recording:
    """Bin a file's trials. A bin counts only if a unit was observed for all of it.

    With `by_middles` a bin is a gap only if its middle is outside the unit's own intervals, and
    the file's splits are not used. A stored run that read its file so goes on doing it.
    """
    file = _read(path, config)
    starts, events = file.starts, file.events
    is_set = by_middles | (events != 0) | (starts == 0)
    lead = np.nanmedian((events - starts)[is_set]) if is_set.any() else -np.inf
    if config.align != "start_time" and lead < -np.ptp(starts) / 4:
        warn(f"{config.align} in {path} is taken to count from each trial's start.")
        events = events + starts
    else:
        events = np.where(is_set, events, np.nan)  # A time of 0 stands for no event.
    firsts, width = events - config.before_ms / 1000, config.bin_ms / 1000
    lasts = events + config.after_ms / 1000 if config.after_ms else _ends(starts, file.stops, path)
    sizes = np.floor((lasts - firsts) / width + _ROUNDING)
    if not (is_kept := sizes >= 1).all():
        reason = f"no {config.align}, or less than a bin of {config.bin_ms:g} ms"
        if not is_kept.any():
            raise TideError(f"Each trial of {path} has {reason}. Set data.align or data.after_ms.")
        warn(f"Leaving out {np.sum(~is_kept):,} of {len(sizes):,} trials, which have {reason}.")
    firsts, sizes = firsts[is_kept], sizes[is_kept].astype(int)
    if not by_middles:
        _check_size(file, sizes, path)

    span = (-np.inf, np.inf) if by_middles else _span(file)
    trials = [
        _binned(file, first + (np.arange(size + 1) - _ROUNDING) * width, span, by_middles)
        for first, size in zip(firsts, sizes, strict=True)
    ]
    windows = np.stack([firsts, firsts + sizes * width], 1)
    if by_middles:
        return Recording(trials, windows, (), np.full(len(trials), ""), None, file.neurons, False)
    seen = np.flatnonzero([not np.isnan(x).all() for x in trials])
    if not len(seen):
        raise TideError(f"No unit of {path} was observed in any trial. Check data.align.")
    if len(seen) < len(trials):
        warn(f"Leaving out {len(trials) - len(seen):,} trials, in which nothing was recorded.")
    splits = file.splits[is_kept][seen]
    conditions = None if file.conditions is None else file.conditions[is_kept][seen]
    kept = [trials[i] for i in seen], windows[seen]
    return Recording(*kept, file.held_out, splits, conditions, file.neurons, file.is_cut)


def _check_size(file: _File, sizes: np.ndarray, path: Path) -> None:
    fix = "Set a wider data.bin_ms, or a shorter data.after_ms."
    if sizes.max() > MOST_BINS:
        raise TideError(
            f"A trial of {path} has {sizes.max():,} bins, and the limit is {MOST_BINS:,}. {fix}"
        )
    check_values(len(sizes) * sizes.max() * len(file.spikes), f"In these bins, {path}", fix)
    last_spike = max((x[-1] for x in file.spikes if len(x)), default=0)
    if last_spike > _OTHER_UNITS * (last_trial := np.nanmax([*file.starts, *file.stops])):
        raise TideError(
            f"The spikes of {path} run to {last_spike:,.0f}, and its trials to {last_trial:,.1f}. "
            "NWB's times are in seconds, so the spike times may be in milliseconds or samples. "
            "Correct the file, or bin it yourself and use from_spikes."
        )


def _span(file: _File) -> tuple[float, float]:
    """Return when the recording begins and ends, as far as its spikes and its trials show."""
    ends = [x[[0, -1]] for x in file.spikes if len(x)]
    times = np.concatenate([*ends, file.starts, file.stops])
    return np.nanmin(times), np.nanmax(times)


def _binned(
    file: _File, edges: np.ndarray, span: tuple[float, float], by_middles: bool
) -> np.ndarray:
    counts = np.stack([np.diff(np.searchsorted(x, edges)) for x in file.spikes], 1).astype("f4")
    slack = (edges[1] - edges[0]) * (0.5 if by_middles else 1e-3)
    begins, ends = edges[:-1] + slack, edges[1:] - slack
    for column, intervals in zip(counts.T, file.observed, strict=True):
        if intervals is not None and (len(intervals) or not by_middles):
            latest = np.searchsorted(intervals[:, 0], begins) - 1
            column[(latest < 0) | (np.append(intervals[:, 1], np.inf)[latest] < ends)] = np.nan
    counts[(begins < span[0]) | (ends > span[1])] = np.nan
    for start, stop in () if by_middles else file.invalid:
        counts[(begins < stop) & (ends > start)] = np.nan
    return counts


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


def _read(path: Path, config: DataConfig) -> _File:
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
            return _contents(recording, config, path)
    except TideError:
        raise
    except Exception as error:  # h5py and hdmf raise many kinds.
        raise TideError(f"{path} cannot be read as NWB: {error}") from error


def _contents(recording: Any, config: DataConfig, path: Path) -> _File:
    units, trials, invalid = recording.units, recording.trials, recording.invalid_times
    rows, has_intervals = range(len(units)), "obs_intervals" in units.colnames
    ends = [] if invalid is None else [invalid[x][:] for x in ("start_time", "stop_time")]
    spikes = [np.sort(np.asarray(units["spike_times"][x], float)) for x in rows]
    if is_cut := trials is None or not len(trials):
        starts, stops = _windows(spikes, config, path)
        events, splits, conditions = starts, [""] * len(starts), None
    else:
        starts, stops, events = (
            _times(trials, x, path) for x in ("start_time", "stop_time", config.align)
        )
        splits = trials["split"][:] if "split" in trials.colnames else [""] * len(trials)
        conditions = _words(trials, config.condition_column, "trials", path)
    named = {"cell_types": config.type_column, "areas": config.area_column}
    return _File(
        spikes,
        [_joined(units["obs_intervals"][x]) if has_intervals else None for x in rows],
        np.reshape(ends, (2, -1)).T,
        starts,
        stops,
        events,
        tuple(np.flatnonzero(units["heldout"][:]).tolist()) if "heldout" in units.colnames else (),
        np.array(splits, str),
        conditions,
        {"names": _names(units)} | {x: _words(units, y, "units", path) for x, y in named.items()},
        is_cut,
    )


def _windows(spikes: list[np.ndarray], config: DataConfig, path: Path) -> np.ndarray:
    """Return the starts and stops of windows from a recording's first spike to its last."""
    if config.align != "start_time" or config.before_ms or config.condition_column:
        raise TideError(
            f"{path} has no trials, so data.align, data.before_ms and data.condition_column cannot "
            "apply. It is cut into windows, whose length data.after_ms sets."
        )
    times = np.concatenate([x[[0, -1]] for x in spikes if len(x)] or [np.zeros(1)])
    length = (config.after_ms or _WINDOW_BINS * config.bin_ms) / 1000
    bins = np.ptp(times) * 1000 / config.bin_ms
    check_values(bins * len(spikes), f"In these bins, {path}", "Set a wider data.bin_ms.")
    if (count := int(np.ptp(times) / length)) < 2:
        raise TideError(
            f"{path} has no trials, and too few spikes for two windows of {length:g} s."
        )
    return times.min() + length * (np.arange(count) + np.array([[0], [1]]))


def _names(units: Any) -> list[Any] | None:
    ids = list(units.id[:])
    return ids if len(set(ids)) == len(ids) else None


def _words(table: Any, name: str, noun: str, path: Path) -> np.ndarray | None:
    if not name:
        return None
    if name not in table.colnames:
        raise TideError(f"The {noun} of {path} have no {name!r}. {suggest(name, table.colnames)}")
    return np.array([x.decode() if isinstance(x, bytes) else str(x) for x in table[name][:]])


def _joined(intervals: Any) -> np.ndarray:
    """Return intervals in order, (interval, 2), with those that touch or overlap made one."""
    begins, ends = np.sort(np.reshape(intervals, (-1, 2)).astype(float), 0).T
    ends = np.nan_to_num(ends, nan=np.inf)
    is_apart = begins[1:] > ends[:-1]
    return np.stack(
        [np.append(begins[:1], begins[1:][is_apart]), np.append(ends[:-1][is_apart], ends[-1:])], 1
    )


def _times(table: Any, name: str, path: Path) -> np.ndarray:
    if name not in table.colnames:
        raise TideError(f"The trials of {path} have no {name!r}. {suggest(name, table.colnames)}")
    try:
        return np.asarray(table[name][:], float).reshape(len(table))
    except ValueError:
        raise TideError(f"{name} in {path} does not hold one time for each trial.") from None
