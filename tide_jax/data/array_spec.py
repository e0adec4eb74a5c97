"""The spec of inputs that all have one shape, and are taken as they are."""

import dataclasses
from typing import Any

import numpy as np

from tide_jax.data.spec import Spec, standardise
from tide_jax.errors import TideError

RANKS = {"tokens": (1,), "floats": (1, 2), "images": (3,)}
"""For each kind of input, how many axes it can have at one tick."""


@dataclasses.dataclass(frozen=True)
class ArraySpec(Spec):
    """Token ids, floats or pictures in arrays.

    Attributes:
        kind: "tokens", "floats" or "images".
        shape: Of the input at one tick: (length,) of tokens, (features,) or (length, features) of
            floats, and (height, width, channels) of images.
        vocabulary: Token ids run from 0 to one less than this.
        mean: Of each feature or channel, which is the last axis. Tokens have none.
        std: Likewise.
    """

    kind: str = dataclasses.field()
    shape: tuple[int, ...]
    vocabulary: int = 0
    mean: tuple[float, ...] = (0.0,)
    std: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        if len(self.shape) not in RANKS.get(self.kind, ()):
            raise TideError(
                f"Inputs of the kind {self.kind!r} cannot have the shape {self.shape}. Tokens are "
                "(length,), floats (features,) or (length, features), and images (height, width, "
                "channels). For an input that changes with the tick, set input_per_tick=True."
            )

    @property
    def input_shape(self) -> tuple[int, ...]:
        return self.tick_axis(self.input_per_tick) + self.shape

    @property
    def input_dtype(self) -> np.dtype:
        return np.dtype(np.int32 if self.kind == "tokens" else np.float32)

    def as_examples(self, inputs: Any, name: str = "the inputs") -> np.ndarray:
        array, wanted = as_numbers(inputs, name), self.input_shape
        if wanted[-1] == 1 and array.ndim and array.shape[1:] == wanted[:-1]:
            array = array[..., None]
        if array.shape[1:] != wanted:
            hint = " For one example, pass x[None]." if array.shape == wanted else ""
            raise TideError(
                f"The shape of {name} must be (examples, {', '.join(map(str, wanted))}), "
                f"not {array.shape}.{hint}"
            )
        if self.kind == "tokens":
            rule = f"Token ids are whole numbers from 0 to {self.vocabulary - 1}."
            refuse_any(array, ~is_whole(array, 0, self.vocabulary), name, rule)
        elif array.dtype.kind == "f":
            finite = np.abs(array) <= np.finfo(np.float32).max
            refuse_any(array, ~finite, name, "Fill in or drop NaN and infinite values.")
        return array

    def prepare(self, example: np.ndarray) -> np.ndarray:
        if isinstance(example, np.ndarray) and self._is_ready(example):
            return example
        return self.as_examples(np.asarray(example)[None], "an input")[0].astype(self.input_dtype)

    def _is_ready(self, example: np.ndarray) -> bool:
        """Check quickly: a small model's step waits for this."""
        if (example.shape, example.dtype) != (self.input_shape, self.input_dtype):
            return False
        if self.kind == "tokens":
            return bool(example.view(np.uint32).max() < self.vocabulary)
        return bool(np.isfinite(example).all())

    def normalise(self, inputs: Any) -> Any:
        return inputs if self.kind == "tokens" else standardise(inputs, self.mean, self.std)


def as_array(values: Any, name: str) -> np.ndarray:
    """Return a list, a data frame or another library's tensor as an array."""
    try:
        return np.asarray(values)
    except ValueError as error:
        raise TideError(f"The examples in {name} differ in shape. Pad them to one.") from error


def as_numbers(values: Any, name: str) -> np.ndarray:
    """Return `values` as an array of booleans, integers or floats."""
    array = as_array(values, name)
    if array.dtype.kind in "OV":  # As a data frame of several types gives, or bfloat16.
        try:
            return array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise TideError(f"Only numbers can be in {name}: {error}.") from error
    if array.dtype.kind not in "biuf":
        raise TideError(f"Only real numbers can be in {name}, not values of type {array.dtype}.")
    return array


def is_whole(array: np.ndarray, least: int, below: float) -> np.ndarray:
    """Mark the whole numbers in a range."""
    inside = (array >= least) & (array < below)
    return inside & (array == np.floor(array)) if array.dtype.kind == "f" else inside


def refuse_any(array: np.ndarray, wrong: np.ndarray, name: str, rule: str) -> None:
    """Name the first value that is marked as wrong."""
    if wrong.any():
        place = np.unravel_index(wrong.argmax(), wrong.shape)
        value = "NaN" if array[place] != array[place] else repr(array.item(*place))
        raise TideError(f"There is {value} in {name}, at {list(map(int, place))}. {rule}")
