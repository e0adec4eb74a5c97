"""What an earlier release had and the package no longer uses, written in today's terms.

`compat.py` leads each former name here.
"""

from typing import Any

import jax.numpy as jnp

from tide_jax.inference.early_exit import exit_when_certain
from tide_jax.models import certainty

DATA_KEYS_FREE_ON_RESUME = ("dir", "workers", "skip_broken")


def batch_shape(size: int, info: Any) -> tuple[int, ...]:
    """Return the shape of a batch of inputs."""
    return size, *info.input_shape


def normalise(images: Any, info: Any) -> Any:
    """Do as `info.normalise` does."""
    return info.normalise(jnp.asarray(images))


def run_until_certain(
    tick: Any, context: Any, state: Any, mask: Any, threshold: Any, shape: Any
) -> Any:
    """Do as `exit_when_certain` does, with a tick that gives only a state and logits."""

    def with_certainty(context: Any, state: Any, _: Any) -> Any:
        state, logits = tick(context, state)
        return state, logits, certainty(logits)

    return exit_when_certain(with_certainty, context, state, mask, threshold, shape)
