"""The task of an NWB file."""

import dataclasses
from pathlib import Path

import numpy as np

from tide_jax.config.data import DataConfig
from tide_jax.data import Spec
from tide_jax.data.recordings.recording import read_sessions
from tide_jax.data.recordings.session import Session
from tide_jax.data.series.nwb import Recording, read_recording
from tide_jax.data.spike_spec import BY_MIDDLES
from tide_jax.data.splits.splitting import check_some_is_left, split_indices
from tide_jax.errors import TideError
from tide_jax.tasks.spikes import SpikeTask
from tide_jax.tasks.task import Task

_TOUCHING = 1e-6
"""Trials that overlap by less than so many seconds only touch."""


def open_spikes(config: DataConfig, stored: Spec | None = None) -> Task:
    """Return the task of the NWB file that `config.dir` names. A run passes its spec."""
    if not config.dir:
        raise TideError("data.name=spikes needs data.dir: an NWB file with a table of units.")
    if stored is None:
        check_some_is_left(config.holdout_share)
    path = Path(config.dir).expanduser().absolute()
    by_middles = reads_by_middles(stored)
    file = read_recording(path, config, by_middles=by_middles)
    parts, name = _parts(file, config, keeps_overlap=by_middles)
    inputs, conditions = None, file.conditions
    if config.driven and conditions is not None:  # The condition is all that drives the circuit.
        codes = conditions[:, None] == np.unique(conditions)[None]
        inputs = [np.tile(code, (len(x), 1)) for code, x in zip(codes, file.trials, strict=True)]
    whole = Session(file.trials, inputs, conditions=conditions, **file.neurons)
    signs = {x.rpartition(":")[0]: int(x.rpartition(":")[2]) for x in config.signs}
    read = read_sessions([whole], [whole], measure="counts", signs=signs, window=None, bin_ms=None)
    named = zip(("train", "test", "validation"), parts, strict=True)
    splits = {x: [read.splits["train"][i] for i in rows] for x, rows in named if len(rows)}
    recording = dataclasses.replace(read, splits=splits, is_cut=file.is_cut)
    task = SpikeTask.of(recording, config.held_out_neurons or file.held_out or None)
    around = "in windows" if file.is_cut else f"around {config.align}"
    task.origin, task.test_name = (
        f"spikes in bins of {config.bin_ms:g} ms {around}, in {path}",
        name,
    )
    return task


def reads_by_middles(stored: Spec | None) -> bool:
    """Say whether a run judges a bin by its middle alone, as those from before format 4 do."""
    return stored is not None and getattr(stored, "read_by", "") == BY_MIDDLES


def _parts(
    recording: Recording, config: DataConfig, *, keeps_overlap: bool
) -> tuple[list[np.ndarray], str]:
    """Return the training, test and any validation trials, and what the test set is."""
    everything, none = np.arange(len(recording.trials)), np.zeros(0, int)
    if config.holdout_share in (0, 1):
        return [everything, everything, none], "the whole set"
    train = np.flatnonzero(recording.splits == "train")
    for split in ("val", "test"):
        if len(train) and len(test := np.flatnonzero(recording.splits == split)):
            return [_apart(train, test, recording.windows), test, none], f"the file's {split} split"
    order = np.argsort(recording.windows[:, 0], kind="stable")
    begins, ends = recording.windows[order].T
    overlap = (begins[1:] < np.maximum.accumulate(ends)[:-1] - _TOUCHING).any()
    if keeps_overlap or not (overlap or recording.is_cut):
        shares = split_indices(0 * everything, config.holdout_share, config.split_seed)
        return [*shares, none], "a held-out share"

    def last(trials: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        count = max(round(share * len(trials)), 1) if share else 0
        earlier, later = np.split(trials, [len(trials) - count])
        return _apart(earlier, later, recording.windows), later

    train, test = last(order, config.holdout_share)
    train, validation = last(train, config.validation_share)
    name = "the last trials, since the trials overlap in time" if overlap else "the last windows"
    return [train, test, validation], name


def _apart(trials: np.ndarray, others: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Return those of the trials that share no moment with any of the others."""
    begins, ends = (np.sort(x) for x in windows[others].T)
    begun = np.searchsorted(begins, windows[trials, 1] - _TOUCHING)
    apart = trials[begun == np.searchsorted(ends, windows[trials, 0] + _TOUCHING, "right")]
    if not len(apart):
        raise TideError("Every training trial overlaps a scored one. Set a shorter data.after_ms.")
    return apart
