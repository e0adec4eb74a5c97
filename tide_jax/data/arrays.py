"""Turning what users hold their numbers in into NumPy arrays, without losing its meaning."""

import mmap
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from tide_jax.data.categories import with_categories
from tide_jax.data.labels.rule import missing
from tide_jax.errors import TideError

Ragged = list[np.ndarray]
"""Sequences that differ in length."""

_BLOCK = 2**20
_TIME_AXES = ("time", "times", "t", "step", "steps", "timestep", "tick", "bin", "bins")
_CHANNEL_AXES = ("channel", "channels", "band", "feature", "variable", "neuron", "unit", "cell")


def as_array(values: Any, name: str) -> np.ndarray:
    """Return a list, a data frame or another library's tensor as one array."""
    array = as_arrays(values, name)
    if isinstance(array, list):
        raise TideError(f"The examples in {name} differ in shape. Pad them to one.")
    return array


def as_arrays(values: Any, name: str) -> np.ndarray | Ragged:
    """Return one array, or one for each example if their lengths differ.

    What a masked array hides becomes NaN, or None among text.
    """
    if isinstance(values, list | tuple) and any(map(_is_foreign, values[:1])):
        values = [_from_library(x, has_examples=False) for x in values]
    values = _from_library(values, has_examples=True)
    if hasattr(values, "toarray"):
        raise TideError(f"A sparse matrix cannot be {name}. Pass its .toarray().")
    if _hides_any(values):
        is_text = values.dtype.kind in "OSUT"
        nothing: Any = None if is_text else np.nan
        return np.where(values.mask, nothing, values.data)
    if not (isinstance(values, list | tuple) and any(map(_hides_any, values))):
        try:
            array = np.asarray(values)
        except ValueError:
            pass
        else:
            if not (
                array.dtype.kind == "O" and array.ndim and array.size and np.ndim(array.flat[0])
            ):
                return array
            if array.ndim == 2:  # A sequence in each cell: the columns are the features.
                return as_arrays([as_array(row.tolist(), name).T for row in array], name)
    examples = [as_array(example, name) for example in values]
    if len({(x.ndim, x.shape[1:]) for x in examples}) > 1:
        shapes = sorted({x.shape for x in examples})
        raise TideError(
            f"The examples in {name} differ in shape, as {shapes[0]} and {shapes[-1]} do. Only "
            "their first axis may differ, which must be the steps of a sequence."
        )
    return examples if len(set(map(np.shape, examples))) > 1 else np.stack(examples)


def named_axis(values: Any, names: Collection[str] = _TIME_AXES) -> int | None:
    """Return the place of an xarray's axis that has one of these names, by default that of time."""
    dims = [str(x).lower() for x in values.dims] if hasattr(values, "coords") else []
    return next((place for place, name in enumerate(dims) if name in names), None)


def _is_foreign(values: Any) -> bool:
    return hasattr(values, "detach") or hasattr(values, "coords")


def _from_library(values: Any, *, has_examples: bool) -> Any:
    """Take a PyTorch tensor off its graph and its device, and put an xarray's axes in our order."""
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        return (values.float() if "bfloat" in str(values.dtype) else values).numpy()
    if not hasattr(values, "coords"):
        return values
    time, channel = named_axis(values), named_axis(values, _CHANNEL_AXES)
    order = sorted(range(values.ndim), key=lambda axis: axis == channel)
    if time is not None and values.ndim > 1:
        order.remove(time)
        order.insert(int(has_examples), time)
    return np.asarray(values).transpose(order)


def _hides_any(values: Any) -> bool:
    return isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values)


def as_numbers(values: Any, name: str) -> np.ndarray:
    """Return `values` as an array of booleans, integers or floats. What is missing becomes NaN."""
    array = as_array(values, name)
    if array.dtype.kind in "OV":  # As a data frame of several types gives, or bfloat16.
        try:
            filled = np.where(missing(array), np.nan, array) if array.dtype.kind == "O" else array
            return filled.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise TideError(f"Only numbers can be in {name}: {error}.") from error
    if array.dtype.kind not in "biuf":
        raise TideError(f"Only real numbers can be in {name}, not values of type {array.dtype}.")
    return array


def column_names(values: Any) -> tuple[str, ...]:
    """Return the names of a data frame's columns, or of those of the first in a list of frames."""
    frame = values[0] if isinstance(values, list | tuple) and values else values
    names = tuple(getattr(frame, "columns", ()))
    is_named = all(isinstance(x, str) for x in names) and len(set(names)) == len(names)
    return names if is_named else ()


def in_column_order(values: Any, columns: Sequence[str], name: str) -> Any:
    """Take a data frame's columns by name. Anything else is returned as it is."""
    if not (columns and (found := column_names(values))):
        return values
    if isinstance(values, list | tuple):
        return [in_column_order(frame, columns, name) for frame in values]
    if any("=" in column and column not in found for column in columns):
        found = column_names(values := with_categories(values, columns))
    if absent := [column for column in columns if column not in found]:
        raise TideError(
            f"There is no column {absent[0]!r} in {name}. The model reads {', '.join(columns)}."
        )
    return values[list(columns)]


def lengths_of(examples: Any) -> np.ndarray | None:
    """Return the length of each example's first axis, or None if they have no axis."""
    if isinstance(examples, np.ndarray) and examples.dtype.kind != "O":
        return np.broadcast_to(examples.shape[1], len(examples)) if examples.ndim > 1 else None
    return np.array([len(x) for x in examples]) if isinstance(examples, list) else None


def blocks(
    inputs: np.ndarray | Ragged, indices: np.ndarray | None = None
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield a few examples at a time, with the place of the first, so that none is read whole."""
    places = np.arange(len(inputs)) if indices is None else indices
    if isinstance(inputs, list):
        yield from ((place, inputs[place][None]) for place in places.tolist())
        return
    rows = max(_BLOCK * len(inputs) // max(inputs.size, 1), 1)
    for first in range(0, len(places), rows):
        chosen = slice(first, first + rows)
        yield int(places[first]), inputs[chosen if indices is None else places[chosen]]
        release_pages(inputs)


def memory_map(array: Any) -> mmap.mmap | None:
    """Return the map of the file that an array is a view of, unless it may have private changes."""
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap):
            return None if array.mode == "c" else array.base
        array = array.base
    return None


def release_pages(array: Any) -> None:
    """Let go of what has been read of a memory map. The system's file cache still has it."""
    if (file := memory_map(array)) is not None and hasattr(mmap, "MADV_DONTNEED"):
        file.madvise(mmap.MADV_DONTNEED)


def is_whole(array: np.ndarray, least: float, below: float) -> np.ndarray:
    """Mark the whole numbers in a range."""
    inside = (array >= least) & (array < below)
    return inside & (array == np.floor(array)) if array.dtype.kind == "f" else inside


def refuse_any(array: np.ndarray, wrong: np.ndarray, name: str, rule: str, first: int = 0) -> None:
    """Name the first value that is marked as wrong. `first` is the place of the array's start."""
    if wrong.any():
        place = np.unravel_index(wrong.argmax(), wrong.shape)
        value = "NaN" if array[place] != array[place] else repr(array.item(*place))
        at = [first + int(place[0]), *map(int, place[1:])]
        raise TideError(f"There is {value} in {name}, at {at}. {rule}")
