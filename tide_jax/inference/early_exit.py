"""Stop each example at its first certain tick, and remember its most certain one."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from tide_jax.errors import TideError
from tide_jax.models.base import Scalar
from tide_jax.rollout import Until
from tide_jax.tasks.answers import Labels


class Surest(NamedTuple):
    """Each example's most certain tick so far, or its latest where there is no certainty.

    Attributes:
        tick: That tick, counted from 1.
        logits: Its logits.
        certainty: Their certainty.
        labels: The example's labels, if they are known. Only graded outputs count.
    """

    tick: Int[Array, "batch"]
    logits: Float[Array, "batch ..."]
    certainty: Float[Array, "batch"]
    labels: Labels | None


def check_exit_certainty(threshold: float | None) -> None:
    """Refuse a threshold that is no certainty."""
    if threshold is not None and not 0 <= threshold <= 1:
        raise TideError(f"The exit certainty must be from 0 to 1, such as 0.8, not {threshold}.")


def until_certain(
    certainty_of: Callable[[Array, Labels | None], Array],
    threshold: Scalar | float | None,
    shape: tuple[int, ...],
    labels: Labels | None = None,
) -> Until:
    """Return the rule that stops an example above the threshold. With None it stops none.

    Args:
        certainty_of: From a tick's logits and the labels to each example's certainty, or NaN.
        threshold: The certainty to exceed.
        shape: The shape of one tick's logits.
        labels: The batch's labels, if they are known.
    """

    def look(best: Surest, logits: Array, ticks: Array) -> tuple[Surest, Bool[Array, "batch"]]:
        certainty = certainty_of(logits, best.labels)
        stands = certainty <= best.certainty
        now = (jnp.full_like(best.tick, ticks), logits, certainty)
        kept = (jax.vmap(jnp.where)(stands, x, y) for x, y in zip(best[:3], now, strict=True))
        done = jnp.zeros_like(stands) if threshold is None else certainty > threshold
        return Surest._make([*kept, best.labels]), done

    batch, logits = shape[0], jnp.zeros(shape, jnp.float32)
    first = Surest(jnp.ones(batch, jnp.int32), logits, jnp.full(batch, -jnp.inf, "float32"), labels)
    return Until(look, first, shrinks=threshold is not None)
