"""Running a compiled function over many examples, a batch at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from tide_jax.data import Batch, Spec
from tide_jax.errors import TideError


def map_batches(compute: Callable[[Batch], PyTree], batches: Iterable[Batch]) -> Iterator[PyTree]:
    """Yield each batch's result as NumPy arrays. The devices compute while the next one loads."""
    pending: list[PyTree] = []
    for batch in batches:
        pending.append(compute(batch))
        if len(pending) > 1:
            yield jax.device_get(pending.pop(0))
    yield from jax.device_get(pending)


def concatenate(parts: Iterable[PyTree], axis: int = 0) -> PyTree:
    """Join the results of several batches."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *parts)


def check_inputs(info: Spec, inputs: Any) -> Sequence[np.ndarray] | np.ndarray:
    """Return a user's batch as a sequence of one example or more."""
    examples = info.as_examples(inputs)
    if not len(examples):
        form = f"{info.input_dtype} of shape {info.input_shape}"
        raise TideError(f"There are no {info.noun} to answer. Pass at least one, as {form}.")
    return examples


def fit_inputs(info: Spec, inputs: Any) -> tuple[Spec, Sequence[np.ndarray] | np.ndarray]:
    """Return a spec that has room for a user's batch, and the batch as `check_inputs` gives it."""
    examples = check_inputs(info, inputs)
    return info.with_room_for(examples), examples


def map_inputs(
    compute: Callable[[Batch], PyTree],
    info: Spec,
    examples: Sequence[np.ndarray] | np.ndarray,
    size: int,
    axis: int = 0,
) -> PyTree:
    """Prepare unlabelled examples in batches of one size, and join the results along `axis`."""

    def batches() -> Iterator[Batch]:
        for first in range(0, len(examples), size):
            chunk = np.stack([info.prepare(example) for example in examples[first : first + size]])
            padded = chunk.take(range(size), axis=0, mode="clip")
            yield Batch(padded, np.zeros(size, np.int32), np.arange(size) < len(chunk))

    joined = concatenate(map_batches(compute, batches()), axis)
    return jax.tree.map(lambda x: x[(slice(None),) * axis + (slice(len(examples)),)], joined)
