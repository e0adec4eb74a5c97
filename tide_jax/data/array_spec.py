"""The spec of token ids and of floats: tables and sequences."""

import dataclasses
from typing import Any, Self

import numpy as np

from tide_jax.data.arrays import (
    Ragged,
    as_arrays,
    as_numbers,
    blocks,
    in_column_order,
    is_whole,
    named_axis,
    refuse_any,
)
from tide_jax.data.spec import Spec, is_present, padded, standardise
from tide_jax.errors import TideError

RANKS = {"tokens": (1,), "floats": (1, 2), "images": (3,)}
"""For each kind of input, how many axes it can have at one tick."""

_ANY_LENGTH = "For a model that takes gaps and any length, pass masked=True to from_arrays."


@dataclasses.dataclass(frozen=True)
class ArraySpec(Spec):
    """Token ids or floats in arrays.

    Attributes:
        kind: "tokens" or "floats".
        shape: Of the input at one tick: (length,) of tokens, and (features,) or (length, features)
            of floats. Where sequences differ in length, batches are padded to this one.
        vocabulary: Token ids run from 0 to one less than this.
        mean: Of each feature, which is the last axis. Tokens have none.
        std: Likewise.
        columns: The features' names, by which a data frame's columns are matched.
        steps_last: Whether the user gives a sequence as (features, length).
        read_by: How the training file was read, so that other files are read alike.
    """

    kind: str = dataclasses.field()
    shape: tuple[int, ...]
    vocabulary: int = 0
    mean: tuple[float, ...] = (0.0,)
    std: tuple[float, ...] = (1.0,)
    columns: tuple[str, ...] = ()
    steps_last: bool = False
    read_by: str = dataclasses.field(default="", repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_rank(self.kind, self.shape)

    @property
    def input_shape(self) -> tuple[int, ...]:
        return self.tick_axis(self.input_per_tick) + self.shape

    @property
    def input_dtype(self) -> np.dtype:
        return np.dtype(np.int32 if self.kind == "tokens" else np.float32)

    @property
    def axes(self) -> tuple[str, ...]:
        own = ("step",) if self.kind == "tokens" else ("step", "feature")[-len(self.shape) :]
        return ("tick",) * self.input_per_tick + own

    @property
    def any_length(self) -> bool:
        return self.input_per_tick or (self.masked and self.axes[0] == "step")

    def fitting(self, lengths: np.ndarray | None) -> Self:
        """Return the spec with room for these examples.

        The length is doubled until they fit, so that only a few lengths are ever compiled.

        Args:
            lengths: The steps of each example, (example,); None if they have no steps.
        """
        length = self.input_shape[0]
        if lengths is None or not self.any_length or (lengths == length).all():
            return self
        while length < lengths.max():
            length *= 2
        if self.input_per_tick:
            return dataclasses.replace(self, ticks=length, masked=True)
        return dataclasses.replace(self, shape=(length, *self.shape[1:]))

    def for_prepared(self) -> Self:
        return dataclasses.replace(super().for_prepared(), steps_last=False)

    def as_examples(self, inputs: Any, name: str = "the inputs") -> np.ndarray | Ragged:
        examples = read_inputs(in_column_order(inputs, self.columns, name), name, self.steps_last)
        if isinstance(examples, list):
            if not self.any_length:
                raise TideError(f"The examples in {name} differ in length. {_ANY_LENGTH}")
            examples = [self._shaped(example[None], name)[0] for example in examples]
        else:
            examples = self._shaped(examples, name)
        for first, block in blocks(examples):
            self._check_values(block, name, first)
        return examples

    def prepare(self, example: np.ndarray) -> np.ndarray:
        if isinstance(example, np.ndarray) and self._is_ready(example):
            return example
        batch = self._shaped(as_numbers(example, "an input")[None], "an input")
        self._check_values(batch, "an input")
        length = self.input_shape[0]
        if batch.shape[1] > length or (batch.shape[1] < length and not self.masked):
            raise TideError(
                f"An input has {batch.shape[1]} steps, and the task's spec has {length}. "
                "Give from_function a larger longest=..."
            )
        if self.kind == "tokens" and batch.dtype.kind == "f":
            batch = np.nan_to_num(batch, nan=-1)
        return padded(batch[0].astype(self.input_dtype), length)

    def normalise(self, inputs: Any) -> Any:
        return inputs if self.kind == "tokens" else standardise(inputs, self.mean, self.std)

    def _shaped(self, array: np.ndarray, name: str) -> np.ndarray:
        """Add an axis of one feature if it was left out, and refuse any other shape."""
        wanted, fixed = self.input_shape, 2 if self.any_length else 1
        if wanted[-1] == 1 and array.ndim == len(wanted):
            array = array[..., None] if array.shape[fixed:] == wanted[fixed - 1 : -1] else array
        if array.ndim == 1 + len(wanted) and array.shape[fixed:] == wanted[fixed - 1 :]:
            if not array.shape[1]:
                raise TideError(f"There is a sequence with no steps in {name}.")
            return array
        sizes = ["steps"] * self.any_length + list(map(str, wanted[fixed - 1 :]))
        order = slice(None, None, -1 if self.steps_last else 1)
        hint = " For one example, pass x[None]." if array.ndim == len(wanted) else ""
        if self.axes[0] == "step" and array.ndim > 1 and array.shape[2:] == wanted[1:]:
            hint = hint or f" {_ANY_LENGTH}"
        raise TideError(
            f"The shape of {name} must be (examples, {', '.join(sizes[order])}), "
            f"not {(*array.shape[:1], *array.shape[1:][order])}.{hint}"
        )

    def _check_values(self, block: np.ndarray, name: str, first: int = 0) -> None:
        if self.kind == "tokens":
            wrong = ~is_whole(block, -1 if self.masked else 0, self.vocabulary)
            rule = (
                f"Token ids are whole numbers from 0 to {self.vocabulary - 1}. Counts and other "
                'measurements need a model trained with kind="floats".'
            )
        elif block.dtype.kind == "f":
            wrong = ~(np.abs(block) <= np.finfo(np.float32).max)
            rule = "Fill in or drop NaN and infinite values."
            rule += f" {_ANY_LENGTH}" * (not self.masked)
        else:
            return
        refuse_any(block, wrong & is_present(block) if self.masked else wrong, name, rule, first)

    def _is_ready(self, example: np.ndarray) -> bool:
        """Check quickly: a small model's step waits for this."""
        if (example.shape, example.dtype) != (self.input_shape, self.input_dtype):
            return False
        if self.kind == "tokens":
            return bool(example.view(np.uint32).max() < self.vocabulary)
        return bool(np.isfinite(example).all())


def check_rank(kind: str, shape: tuple[int, ...]) -> None:
    """Refuse a shape that one tick's input of this kind cannot have."""
    if len(shape) not in RANKS.get(kind, ()):
        raise TideError(
            f"Inputs of the kind {kind!r} cannot have the shape {shape}. Tokens are (length,), "
            "floats (features,) or (length, features), and images (height, width, channels). For "
            "an input that changes with the tick, set input_per_tick=True."
        )


def read_inputs(inputs: Any, name: str, steps_last: bool = False) -> np.ndarray | Ragged:
    """Return a batch as numbers, with the steps of a sequence before its features."""
    first = inputs[0] if isinstance(inputs, list | tuple) and inputs else inputs
    steps_last &= named_axis(first) is None  # An xarray says where its steps are.
    if steps_last and isinstance(inputs, list | tuple):
        inputs, steps_last = [as_numbers(example, name).T for example in inputs], False
    examples = as_arrays(inputs, name)
    if isinstance(examples, list):
        return [as_numbers(example, name) for example in examples]
    examples = as_numbers(examples, name)
    return examples.swapaxes(1, 2) if steps_last and examples.ndim == 3 else examples
