"""Telling what kind of input a user's arrays hold, and saying where that is in doubt."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tide_jax.data.array_spec import RANKS, check_rank, read_inputs
from tide_jax.data.arrays import Ragged, blocks, column_names, is_whole, refuse_any
from tide_jax.data.limits import check_lengths
from tide_jax.errors import TideError, suggest
from tide_jax.runtime.console import warn

_MOST_UNDECLARED_TOKENS = 1_000_000
_SAMPLED_VALUES = 2**20
_DARK = 50
_LONG, _SMOOTH = 16, 0.7
_RUN = 8
"""So many values in a row, found in two examples, show that they are windows of one recording."""


class Reading(NamedTuple):
    """What the user has said of the inputs; see `from_arrays`."""

    kind: str | None
    vocabulary: int | None
    per_tick: bool
    step_axis: int | None


def describe_inputs(
    given: Any, examples: np.ndarray | Ragged, said: Reading, in_doubt: Callable[[str], None] = warn
) -> dict[str, Any]:
    """Return the fields of a spec that the training inputs decide, but for the scaling."""
    longest = max(examples, key=len) if isinstance(examples, list) else examples[0]
    shape, columns = longest.shape[1 if said.per_tick else 0 :] or (1,), column_names(given)
    dtype = given.dtype if np.ma.isMaskedArray(given) else longest.dtype
    if said.kind is not None and said.kind not in RANKS:
        raise TideError(f"There is no kind of input {said.kind!r}. {suggest(said.kind, RANKS)}")
    is_ragged = isinstance(examples, list)
    kind = said.kind or _guess_kind(shape, dtype, said, is_ragged or bool(columns), bool(columns))
    is_series = kind == "floats" and not said.per_tick and (is_ragged or said.step_axis)
    if len(shape) == (2 if kind == "images" else 1 if is_series else None):
        shape += (1,)
    check_rank(kind, shape)
    if kind == "images":
        _check_pictures(shape, is_ragged)
    if said.kind is None and (doubt := _doubt(kind, _sample(examples), said, columns)):
        in_doubt(doubt)
    vocabulary = said.vocabulary or (_vocabulary(examples) if kind == "tokens" else 0)
    fields = {"kind": kind, "shape": shape, "vocabulary": int(vocabulary)}
    return fields | {"columns": columns, "steps_last": said.step_axis == 2}


def read(given: Any, name: str, step_axis: int | None) -> np.ndarray | Ragged:
    """Return a split's inputs as numbers, with the steps on axis 1."""
    if step_axis not in (None, 1, 2):
        raise TideError(f"step_axis must be 1, or 2 for (example, feature, step); not {step_axis}.")
    examples = read_inputs(given, name, step_axis == 2)
    if isinstance(examples, list):
        check_lengths(np.array(list(map(len, examples))), lambda i: f"Example {i} of {name}")
    if step_axis == 2 and len(examples) and examples[0].ndim != 2:
        raise TideError(f"With step_axis=2, {name} must be (example, feature, step).")
    return examples


def has_gaps(examples: np.ndarray | Ragged) -> bool:
    """Say whether any value is NaN."""
    return any(np.isnan(block).any() for _, block in blocks(examples) if block.dtype.kind == "f")


def moments(examples: np.ndarray | Ragged, indices: np.ndarray | None, width: int) -> np.ndarray:
    """Return the mean and the deviation of each of the last axis's features, leaving out NaN.

    A feature that never varies has the deviation 1, so that it stays finite.
    """
    count, mean, squares = np.zeros((3, width))
    low, high = np.full(width, np.inf), np.full(width, -np.inf)
    for _, block in blocks(examples, indices):
        values = block.reshape(-1, width).astype(float)
        present = (~np.isnan(values)).sum(0)
        own = np.nansum(values, 0) / present.clip(1)
        share = present / (count + present).clip(1)  # Chan's rule joins the blocks' moments.
        squares += np.nansum(np.square(values - own), 0) + np.square(own - mean) * count * share
        mean, count = mean + (own - mean) * share, count + present
        low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
    std = np.sqrt(squares / count.clip(1))
    if np.any(lost := (high > low) & (std < 1e-6 * np.abs(mean))):
        warn(f"Feature {lost.argmax()} varies too little for float32. Subtract its mean.")
    return np.stack([mean, np.where((high > low) & (std > 1e-9 * np.abs(mean)), std, 1)])


def windows_overlap(examples: np.ndarray | Ragged) -> bool:
    """Say whether many of the first examples begin with values from the middle of another."""
    flat = [x.ravel().astype(np.float32) for x in _sample(examples) if x.size > _RUN]
    starts = [x[:_RUN] for x in flat if len(np.unique(x[:_RUN])) > 0.7 * _RUN]
    if len(starts) < 10:
        return False
    inner = _run_hashes(np.concatenate([x[1:] for x in flat]))
    begun = _run_hashes(np.concatenate(starts))[::_RUN]
    return bool(np.isin(begun, inner).mean() > 0.1)


def _run_hashes(values: np.ndarray) -> np.ndarray:
    bits, count = values.view(np.uint32), len(values) - _RUN + 1
    hashes = np.zeros(count, np.uint64)
    for shift in range(_RUN):
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes += bits[shift : shift + count]
    return hashes


def _sample(examples: np.ndarray | Ragged) -> np.ndarray | Ragged:
    return examples[: max(_SAMPLED_VALUES // max(examples[0].size, 1), 2)]


def _guess_kind(
    shape: tuple[int, ...], dtype: np.dtype, said: Reading, is_series: bool, is_table: bool
) -> str:
    if said.vocabulary:
        return "tokens"
    if len(shape) > 2 or (
        len(shape) == 2 and dtype == np.uint8 and not (is_series or said.step_axis)
    ):
        return "images"
    return "tokens" if len(shape) == 1 and dtype.kind != "f" and not is_table else "floats"


def _check_pictures(shape: tuple[int, ...], is_ragged: bool) -> None:
    if is_ragged:
        raise TideError(
            "Pictures in arrays must have one size, and films one length. Resize them; or save "
            "pictures in a folder for each class, which may hold any sizes."
        )
    if shape[0] in (1, 3) and min(shape[1:]) > 4:
        raise TideError(
            f"Pictures of the shape {shape} seem to have their channels first. "
            "Move them last, with np.moveaxis(x, -3, -1)."
        )


def _vocabulary(examples: np.ndarray | Ragged) -> int:
    rule, most = (
        'Integers are taken for token ids from 0 on. For measurements, pass kind="floats".',
        0,
    )
    for first, block in blocks(examples):
        wrong = ~is_whole(block, 0, _MOST_UNDECLARED_TOKENS) & (block == block)
        refuse_any(block, wrong, "the training inputs", rule, first)
        most = max(most, int(np.nan_to_num(block).max(initial=0)))
    return most + 1


def _doubt(kind: str, sample: np.ndarray | Ragged, said: Reading, columns: tuple[str, ...]) -> str:
    """Return why a guess may be wrong, with the argument that settles it; or nothing."""
    if kind == "tokens" and not said.vocabulary and _look_like_amounts(sample, said.per_tick):
        return (
            "The inputs are whole numbers, so they are read as token ids, but they look like "
            'counts or measurements. Pass kind="floats" if they are, and kind="tokens" if not.'
        )
    if isinstance(sample, list):
        return ""
    is_flat = sample.ndim == 3 + said.per_tick
    if (
        kind == "images"
        and is_flat
        and (sample.max() < _DARK or np.ptp(np.log2(sample.shape[-2:])) > 2)
    ):
        return (
            "The inputs are uint8, so they are read as grey pictures, but they look like sequences "
            'of counts. Pass kind="floats" if they are, or kind="images" if they are not.'
        )
    if kind != "floats" or said.step_axis or columns:
        return ""
    if (
        sample.ndim == 3
        and sample.shape[2] > sample.shape[1]
        and (sample.shape[2] >= max(_LONG, 2 * sample.shape[1]) or _is_smooth(sample))
    ):
        _, steps, features = sample.shape
        return (
            f"The inputs are read as {steps} steps of {features} features. Pass step_axis=2 if "
            f"they are {features} steps of {steps} features, or step_axis=1 if they are not."
        )
    if sample.ndim == 2 and not said.per_tick and _is_smooth(sample):
        return (
            f"The inputs are read as a table of {sample.shape[1]} features, but they look like "
            'series. Pass step_axis=1 if they are, or kind="floats" if they are not.'
        )
    return ""


def _look_like_amounts(sample: np.ndarray | Ragged, per_tick: bool) -> bool:
    """Ids fill their range, at every position alike, and a tick has one. Counts crowd near 0."""
    values = np.concatenate([x.ravel() for x in sample]).astype(float)
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 3:
        return bool(len(distinct) and distinct[-1] > 2)
    if distinct[-1] + 1 > 2 * len(distinct) or (per_tick and sample[0].ndim > 1):
        return True
    if len(distinct) < 30 and counts[-1] < 0.05 * counts.max():
        return True
    if isinstance(sample, list) or sample.ndim != 2:
        return False
    return bool(np.nan_to_num(sample).mean(0).std() > 0.5 * np.nanstd(values))


def _is_smooth(sample: np.ndarray) -> bool:
    """Say whether a long last axis has neighbours that vary together, as time does."""
    if sample.shape[-1] < _LONG:
        return False
    values = np.nan_to_num(sample.astype(np.float32), posinf=0, neginf=0).astype(float)
    centred = values - values.mean(0)
    return bool((centred[..., 1:] * centred[..., :-1]).mean() > _SMOOTH * np.square(centred).mean())
