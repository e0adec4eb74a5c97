"""Fitting a circuit to recorded spikes, scored by co-smoothing (Pei et al., 2021)."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.config.data import DataConfig
from tide_jax.data import ArraySource, Spec, SpikeSpec
from tide_jax.data.arrays import as_arrays, as_numbers, refuse_any
from tide_jax.data.limits import check_lengths
from tide_jax.data.series.nwb import Recording, read_recording
from tide_jax.data.sources import Example
from tide_jax.data.spec import padded
from tide_jax.data.spike_spec import BY_MIDDLES
from tide_jax.data.splits.splitting import check_some_is_left, split_indices
from tide_jax.errors import TideError
from tide_jax.targets import Counts
from tide_jax.tasks.task import Task

_HELD_OUT_TRIALS, _EVERY_NTH_NEURON, _HIDDEN = 0.2, 4, 0.4
_TOUCHING = 1e-6
"""Trials that overlap by less than so many seconds only touch."""


class _Recording(ArraySource):
    """Trials that are scored on the held-out neurons, and trained on a new share of hidden ones.

    A neuron that is read is never graded, since the circuit would learn to copy it.
    """

    def __init__(self, trials: list[np.ndarray], info: SpikeSpec, hidden: float) -> None:
        self._mean, self._hidden = np.array(info.mean[: info.logit_count], np.float32), hidden
        self._is_held_out = info.is_held_out[: info.logit_count]
        longest = max(map(len, trials))
        labels = np.stack([padded(x[:, : info.logit_count], longest) for x in trials])
        is_even = all(len(x) == longest for x in trials)
        labels[..., ~self._is_held_out] = np.nan
        super().__init__(np.stack(trials) if is_even else trials, labels)

    def as_trained(self, index: int, seed: int, position: int) -> Example:
        given, neurons = np.array(self.inputs[index]), len(self._mean)
        counts = given[:, :neurons]
        is_hidden = np.random.default_rng([seed, position, 1]).random(neurons) < self._hidden
        labels = np.where(is_hidden | self._is_held_out, counts, np.nan)
        # As in dropout, what is shown grows to make up for what is hidden.
        counts[:] = self._mean + np.where(is_hidden, 0, counts - self._mean) / (1 - self._hidden)
        return given, labels


def from_spikes(
    train: Any,
    test: Any = None,
    *,
    held_out_neurons: Sequence[int] | None = None,
    hidden: float = _HIDDEN,
) -> Task:
    """Return the task of inferring each neuron's rate from the other neurons' spikes so far.

    The score is bits per spike, of the held-out neurons in the test trials. Those neurons are
    fitted in the training trials, but are never an input. `predict` takes trials in the same form
    as this does, with any task inputs joined on after the neurons, and gives every neuron's
    expected count.

    Args:
        train: Counts as (trial, bin, neuron), or a list of (bin, neuron) for trials of unequal
            length. NaN marks a bin that was not recorded. With task inputs, such as a stimulus,
            give the tuple (counts, inputs), where the inputs are (trial, bin, feature).
        test: The same, to be scored. Without it, a fifth of the trials are held out.
        held_out_neurons: Their numbers, from 0. The default is every fourth: 0, 4, 8 and so on.
        hidden: The share of the other neurons that each training trial hides, and grades.

    Returns:
        The task, for `train`.

    Examples:
        >>> counts = np.random.default_rng(0).poisson(0.3, size=(50, 20, 10))
        >>> task = from_spikes(counts)
        >>> len(task.train), len(task.test), task.info.held_out_neurons
        (40, 10, (0, 4, 8))
    """
    if not 0 <= hidden < 1:
        raise TideError(f"hidden is a share from 0 to under 1, not {hidden}.")
    trials, neurons = _read(train, "the training")
    if test is None:
        trials, scored = _split(trials, _HELD_OUT_TRIALS, seed=0)
    else:
        scored, test_neurons = _read(test, "the test")
        ours, theirs = (neurons, trials[0].shape[1]), (test_neurons, scored[0].shape[1])
        if ours != theirs:
            raise TideError(
                f"The training trials have {neurons} neurons and {ours[1] - neurons} task inputs, "
                f"and the test trials {theirs[0]} and {theirs[1] - theirs[0]}."
            )
    info = _describe(trials, scored, neurons, _checked(held_out_neurons, neurons))
    name = "a held-out share" if test is None else "the test set"
    training, testing = (_Recording(x, info, hidden) for x in (trials, scored))
    return Task(info, training, testing, test_name=name)


def open_spikes(config: DataConfig, stored: Spec | None = None) -> Task:
    """Return the task of the NWB file that `config.dir` names. A run passes its spec."""
    if not config.dir:
        raise TideError("data.name=spikes needs data.dir: an NWB file with units and trials.")
    if stored is None:
        check_some_is_left(config.holdout_share)
    path = Path(config.dir).expanduser().absolute()
    by_middles = reads_by_middles(stored)
    recording = read_recording(path, config, by_middles=by_middles)
    parts, name = _parts(recording, config, keeps_overlap=by_middles)
    train, test, validation = ([recording.trials[i] for i in part] for part in parts)
    held_out = config.held_out_neurons or recording.held_out or None
    task = from_spikes(train, test, held_out_neurons=held_out)
    assert isinstance(task.info, SpikeSpec)
    is_masked = task.info.masked or _is_uneven(validation, task.info.ticks)
    task.info = dataclasses.replace(task.info, masked=is_masked)
    task.validation = _Recording(validation, task.info, _HIDDEN) if validation else None
    task.origin = f"spikes in bins of {config.bin_ms:g} ms around {config.align}, in {path}"
    task.test_name = name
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
    if keeps_overlap or not (begins[1:] < np.maximum.accumulate(ends)[:-1] - _TOUCHING).any():
        shares = split_indices(0 * everything, config.holdout_share, config.split_seed)
        return [*shares, none], "a held-out share"

    def last(trials: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
        count = max(round(share * len(trials)), 1) if share else 0
        earlier, later = np.split(trials, [len(trials) - count])
        return _apart(earlier, later, recording.windows), later

    train, test = last(order, config.holdout_share)
    train, validation = last(train, config.validation_share)
    return [train, test, validation], "the last trials, since the trials overlap in time"


def _apart(trials: np.ndarray, others: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Return those of the trials that share no moment with any of the others."""
    begins, ends = (np.sort(x) for x in windows[others].T)
    begun = np.searchsorted(begins, windows[trials, 1] - _TOUCHING)
    apart = trials[begun == np.searchsorted(ends, windows[trials, 0] + _TOUCHING, "right")]
    if not len(apart):
        raise TideError("Every training trial overlaps a scored one. Set a shorter data.after_ms.")
    return apart


def _is_uneven(trials: list[np.ndarray], ticks: int | None) -> bool:
    return any(len(x) != ticks or np.isnan(x).any() for x in trials)


def _read(split: Any, name: str) -> tuple[list[np.ndarray], int]:
    """Return each trial as (bin, neuron and task input), and the number of neurons."""
    is_pair = isinstance(split, tuple) and len(split) == 2
    counts = _trials(split[0] if is_pair else split, f"{name} counts")
    for number, trial in enumerate(counts):
        wrong = ~(Counts().is_valid(trial) | np.isnan(trial))
        rule = "Counts are whole numbers from 0 on: give spikes in each bin, and not rates."
        refuse_any(trial[None], wrong[None], f"{name} counts", rule, number)
    if not is_pair:
        return counts, counts[0].shape[1]
    inputs = _trials(split[1], f"{name} task inputs")
    if list(map(len, inputs)) != list(map(len, counts)):
        raise TideError(f"{name.capitalize()} task inputs need a row for each bin of each trial.")
    return [np.hstack(pair) for pair in zip(counts, inputs, strict=True)], counts[0].shape[1]


def _trials(given: Any, name: str) -> list[np.ndarray]:
    arrays = as_arrays(given, name)
    trials = [as_numbers(x, name) for x in arrays] if isinstance(arrays, list) else None
    trials = trials or list(np.atleast_1d(as_numbers(arrays, name)))
    widths = {x.shape[1:] for x in trials}
    if len(widths) != 1 or any(x.ndim != 2 or not x.size for x in trials):
        shapes = ", ".join(map(str, [*dict.fromkeys(x.shape for x in trials)][:3])) or "none"
        raise TideError(
            f"Each trial of {name} must be (bin, column), with the same columns. The trials have "
            f"the shapes {shapes}."
        )
    check_lengths(np.array(list(map(len, trials))), lambda i: f"Trial {i} of {name}")
    return [x.astype(np.float32) for x in trials]


def _split(trials: list[np.ndarray], share: float, seed: int) -> list[list[np.ndarray]]:
    parts = split_indices(np.zeros(len(trials), int), share, seed)
    return [[trials[i] for i in part] for part in parts]


def _checked(held_out: Sequence[int] | None, neurons: int) -> tuple[int, ...]:
    chosen = np.arange(0, neurons, _EVERY_NTH_NEURON) if held_out is None else np.asarray(held_out)
    if chosen.dtype == bool and chosen.shape == (neurons,):
        chosen = np.flatnonzero(chosen)
    is_valid = chosen.dtype.kind in "iu" and np.isin(chosen, range(neurons)).all()
    if not (is_valid and 0 < len(np.unique(chosen)) < neurons):
        raise TideError(
            f"held_out_neurons must be some, and not all, of the numbers 0 to {neurons - 1}, "
            f"not {chosen.tolist()}."
        )
    return tuple(np.unique(chosen).tolist())


def _describe(
    train: list[np.ndarray], test: list[np.ndarray], neurons: int, held_out: tuple[int, ...]
) -> SpikeSpec:
    bins = np.ma.masked_invalid(np.concatenate(train).astype(float))
    mean, std = bins.mean(0).filled(0), bins.std(0).filled(0)
    # One scale for all neurons, or a nearly silent one's spike would outweigh all others.
    std[:neurons] = np.sqrt(np.square(np.delete(std[:neurons], held_out)).mean())
    ticks = max(map(len, train))
    info = SpikeSpec(
        (),
        "floats",
        (bins.shape[1],),
        mean=tuple(mean.tolist()),
        std=tuple(np.where(std > 0, std, 1).tolist()),
        held_out_neurons=held_out,
        target=Counts().fitted(bins.data[:, :neurons]),
        outputs=neurons,
        ticks=ticks,
        input_per_tick=True,
        labels_per_tick=True,
    )
    return dataclasses.replace(info, masked=_is_uneven([*train, *test], ticks))
