"""What an earlier release had and the package no longer uses, written in today's terms.

`compat.py` leads each former name here.
"""

from typing import Any

import jax.numpy as jnp

from tide_jax.analysis.recording import fit_forward, map_examples
from tide_jax.compat import formerly
from tide_jax.inference.early_exit import run_ticks
from tide_jax.models import certainty
from tide_jax.targets import Classes
from tide_jax.tasks.labels import encode, find_target, read_labels

Cell = tuple[int, int]
DATA_KEYS_FREE_ON_RESUME = ("dir", "workers", "skip_broken")


def batch_shape(size: int, info: Any) -> tuple[int, ...]:
    """Return the shape of a batch of inputs."""
    return size, *info.input_shape


def normalise(images: Any, info: Any) -> Any:
    """Do as `info.normalise` does."""
    return info.normalise(jnp.asarray(images))


def exit_when_certain(
    tick: Any, context: Any, state: Any, mask: Any, threshold: Any, shape: Any
) -> Any:
    """Return the logits and the ticks run of `run_ticks`. Rows outside `mask` run none."""
    most, kept = jnp.where(mask, shape[0], 0), range(1, shape[0] + 1)
    return run_ticks(tick, context, state, most, threshold, list(kept), shape[1:])[:2]


def run_until_certain(
    tick: Any, context: Any, state: Any, mask: Any, threshold: Any, shape: Any
) -> Any:
    """Do as `exit_when_certain` does, with a tick that gives only a state and logits."""

    def with_certainty(context: Any, state: Any, _: Any) -> Any:
        state, logits = tick(context, state)
        return state, logits, certainty(logits)

    return exit_when_certain(with_certainty, context, state, mask, threshold, shape)


def as_labels(values: Any, name: str) -> Any:
    """Return labels as an array of numbers or of text."""
    given = read_labels(values, None, name)
    return given.values.astype(str) if given.is_text else given.values


def find_classes(labels: Any, classes: Any) -> tuple[str, ...]:
    """Return the class names: as given, or else as the labels show them."""
    target = find_target(read_labels(labels, None, "training"), "classes", classes, labels.ndim)
    assert isinstance(target, Classes)
    return target.names


def to_class_numbers(labels: Any, class_names: tuple[str, ...], name: str) -> Any:
    """Return int32 labels, refusing any that belongs to no class."""
    return encode(read_labels(labels, None, name), Classes(class_names), name)


@formerly(images="inputs")
def map_batches(function: Any, run: Any, inputs: Any, *arguments: Any) -> Any:
    """Do as `map_examples` does, on a user's batch."""
    return map_examples(function, run, *fit_forward(run, inputs), *arguments)
