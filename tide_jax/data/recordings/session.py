"""A session of recording, and its trials. The activity is never copied until a trial is used."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tide_jax.data.arrays import as_arrays, as_numbers
from tide_jax.data.limits import MOST_BINS, check_lengths
from tide_jax.data.recordings import timed
from tide_jax.errors import TideError


@dataclasses.dataclass(frozen=True, eq=False)
class Session:
    """Neurons that were recorded together, with what is known of them and of the trials.

    What is given bin by bin has the leading axes of `activity`. With pynapple's objects it may also
    be a `Tsd` or a `TsdFrame`, which is read at the middle of each bin.

    Attributes:
        activity: (trial, bin, neuron), or a list of (bin, neuron) for trials of unequal length.
            Without trials it is (bin, neuron), or pynapple's `TsGroup` of spike times, or its
            `TsdFrame` of traces. NaN marks a bin that was not recorded.
        inputs: The task's inputs, such as a stimulus, (trial, bin, feature).
        perturbations: For each target, its strength as (trial, bin), such as a light's power. A
            target is a cell type, "E" or "I" for all of one sign, an area, or a neuron's name. A
            positive strength excites it, and a negative one inhibits it.
        behaviour: What is to be decoded from the rates, (trial, bin) or (trial, bin, feature).
        conditions: Each trial's condition or task, by which it is scored and averaged.
        cell_types: Each neuron's type, such as "E" or "PV", or None where it is unknown. With
            pynapple's objects, this may name a column of their metadata.
        areas: Each neuron's area, likewise.
        names: Each neuron's name. A name that occurs in several sessions is one neuron.
        trials: With pynapple's objects, an `IntervalSet` of the trials.
    """

    activity: Any
    inputs: Any = None
    perturbations: Mapping[str, Any] | None = None
    behaviour: Any = None
    conditions: Any = None
    cell_types: Any = None
    areas: Any = None
    names: Any = None
    trials: Any = None


class Trial(NamedTuple):
    """One trial or window.

    Attributes:
        activity: (bin, neuron of its session), as anything that NumPy can read.
        inputs: (bin, feature), which may have no features.
        perturbations: For each target, (bin,).
        behaviour: (bin, feature), or None.
        condition: Its name, or "".
        neurons: The number of each of its neurons among those of all sessions.
    """

    activity: Any
    inputs: np.ndarray
    perturbations: dict[str, np.ndarray]
    behaviour: np.ndarray | None
    condition: str
    neurons: np.ndarray


def read_trials(
    session: Session, name: str, window: int | None, bin_ms: float | None
) -> tuple[list[Trial], bool]:
    """Return a session's trials, and whether they are windows of one recording, in order."""
    if window is not None and not (isinstance(window, int) and 1 < window <= MOST_BINS):
        raise TideError(f"window is a number of bins from 2 to {MOST_BINS:,}, not {window!r}.")
    middles, is_cut = None, window is not None
    if timed.is_timed(session.activity):
        activity, middles = timed.cut(session.activity, session.trials, window, bin_ms)
    elif bin_ms is not None or session.trials is not None:
        raise TideError("bin_ms and trials are for pynapple's objects. Arrays are binned already.")
    else:
        activity = _pieces(session.activity, f"{name} counts", window)
    lengths = list(map(len, activity))
    check_lengths(np.array(lengths), lambda i: f"Trial {i} of {name} counts")

    def by_bin(given: Any, what: str, *, has_gaps: bool = False) -> list[np.ndarray]:
        if timed.is_timed(given):
            if middles is None:
                raise TideError(f"{name.capitalize()} {what} have times, and the counts do not.")
            found = [timed.at(given, x) for x in middles]
        else:
            found = _pieces(given, f"{name} {what}", window, may_be_flat=True)
        if (sizes := list(map(len, found))) != lengths:
            raise TideError(
                f"{name.capitalize()} {what} need a row for each bin of each trial. They have "
                f"{_sized(sizes)}, and the counts have {_sized(lengths)}."
            )
        if not (has_gaps or all(np.isfinite(x).all() for x in found)):
            raise TideError(f"{name.capitalize()} {what} are missing or infinite in some bins.")
        return found

    count, lights = len(activity), {}
    if not isinstance(session.perturbations, Mapping | None):
        raise TideError('The perturbations are a dictionary, such as {"I": light}.')
    for target, given in (session.perturbations or {}).items():
        lights[str(target)] = each = by_bin(given, f"strengths of the perturbation of {target}")
        if each[0].shape[1] != 1:
            raise TideError(
                f"The perturbation of {target} has {each[0].shape[1]} values in a bin, not 1."
            )
    inputs = [np.zeros((x, 0), np.float32) for x in lengths]
    if session.inputs is not None:
        inputs = by_bin(session.inputs, "task inputs", has_gaps=True)
    moves: Any = [None] * count
    if session.behaviour is not None:
        moves = by_bin(session.behaviour, "values of the behaviour", has_gaps=True)
    conditions = [""] * count if session.conditions is None else list(map(str, session.conditions))
    if len(conditions) != count:
        raise TideError(f"There are {len(conditions)} conditions for {name} set's {count} trials.")
    own = np.arange(activity[0].shape[1])
    rows = zip(activity, inputs, moves, conditions, strict=True)
    return [
        Trial(x, u, {target: each[i][:, 0] for target, each in lights.items()}, y, condition, own)
        for i, (x, u, y, condition) in enumerate(rows)
    ], is_cut


def _pieces(given: Any, name: str, window: int | None, *, may_be_flat: bool = False) -> list[Any]:
    """Return views of an array's trials, each (bin, column). A last, short window is dropped."""
    arrays = as_arrays(given, name)
    arrays = arrays if isinstance(arrays, list) else as_numbers(arrays, name)
    if window is not None and not isinstance(arrays, list) and arrays.ndim in (1, 2):
        if len(arrays) < 2 * window:
            raise TideError(
                f"{name.capitalize()} have {len(arrays)} bins, and two windows need {2 * window}."
            )
        arrays = [arrays[x : x + window] for x in range(0, len(arrays) - window + 1, window)]
    elif window is not None:
        raise TideError(f"window cuts a recording of (bin, neuron), and {name} have trials.")
    trials = [
        as_numbers(x, name) for x in (arrays if isinstance(arrays, list) else np.atleast_1d(arrays))
    ]
    trials = [x[:, None] if may_be_flat and x.ndim == 1 else x for x in trials]
    if len({x.shape[1:] for x in trials}) != 1 or any(x.ndim != 2 or not x.size for x in trials):
        shapes = ", ".join(map(str, [*dict.fromkeys(x.shape for x in trials)][:3])) or "none"
        is_whole = all(x.ndim == 1 for x in trials)
        hint = " For a recording without trials, pass window=BINS." if is_whole else ""
        raise TideError(
            f"Each trial of {name} must be (bin, column), with the same columns. The trials have "
            f"the shapes {shapes}.{hint}"
        )
    return trials


def _sized(lengths: list[int]) -> str:
    bins = " to ".join(f"{x:,}" for x in sorted({min(lengths), max(lengths)}))
    return f"{len(lengths):,} trials of {bins} bins, {sum(lengths):,} in all"
