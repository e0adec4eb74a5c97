"""From logits to answers.

Logits are (tick, batch, [output], class). Labels are (batch, [tick], [output]).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from tide_jax.data import UNGRADED
from tide_jax.models.base import certainty

ShapedLogits = Float[Array, "ticks batch *outputs classes"]
Labels = Int[ArrayLike, "batch ..."]
ByTick = Float[Array, "ticks batch"]


class Answers(NamedTuple):
    """What each example's answering tick says. Ticks count from 1."""

    labels: Int[Array, "batch ..."]
    probability: Float[Array, "batch ..."]
    certainty: Float[Array, "batch"]
    tick: Int[Array, "batch"]


def has_tick_axis(labels: Any, logits: Any) -> bool:
    """Say whether each tick has labels of its own."""
    return labels.ndim == logits.ndim - 1


def graded_by_tick(logits: ShapedLogits, labels: Labels) -> tuple[Array, Bool[Array, "..."]]:
    """Return the labels as (tick or 1, batch, [output]), and which of them count."""
    labels = jnp.asarray(labels)
    labels = labels.swapaxes(0, 1) if has_tick_axis(labels, logits) else labels[None]
    return labels, labels != UNGRADED


def mean_over_outputs(values: Array, graded: Array | None = None) -> ByTick:
    """Average (tick, batch, [output]) over the graded outputs. Where none is, give 0."""
    outputs = tuple(range(2, values.ndim))
    if graded is None:
        return values.mean(outputs)
    return jnp.where(graded, values, 0).sum(outputs) / jnp.maximum(graded.sum(outputs), 1)


def tick_certainty(logits: ShapedLogits, labels: Labels | None = None) -> ByTick:
    """Return the mean certainty of the outputs; with `labels`, of those that are graded."""
    graded = None if labels is None else graded_by_tick(logits, labels)[1]
    return mean_over_outputs(certainty(logits), graded)


def answering_tick(
    logits: ShapedLogits, labels: Labels | None = None, *, per_tick: bool = False
) -> Int[Array, "batch"]:
    """Return each example's most certain tick, the first if several are, counted from 1.

    Where each tick has labels, all ticks answer, and this is the last that is graded.
    """
    if not per_tick:
        return tick_certainty(logits, labels).argmax(0) + 1
    ticks, batch = logits.shape[:2]
    if labels is None:
        return jnp.full(batch, ticks)
    graded = graded_by_tick(logits, labels)[1].reshape(ticks, batch, -1).any(-1)
    return ticks - graded[::-1].argmax(0)


def at_tick(logits: Array, tick: Int[Array, "batch"]) -> Array:
    """Pick from (tick, batch, ...) each example's values at its own tick, counted from 1."""
    # A sum, as the gradient of an index is a scatter, which is slow on a GPU.
    marked = jnp.arange(1, len(logits) + 1)[:, None] == tick[None]
    return jnp.where(jnp.expand_dims(marked, range(2, logits.ndim)), logits, 0).sum(0)


def answering_logits(logits: ShapedLogits, tick: Array, *, per_tick: bool) -> Array:
    """Return the logits that answer, in the shape of the labels with the classes after it."""
    return logits.swapaxes(0, 1) if per_tick else at_tick(logits, tick)


def read_answers(
    logits: ShapedLogits, labels: Labels | None = None, *, per_tick: bool = False
) -> Answers:
    """Read each example's answer. Of the `labels`, only which are graded matters."""
    tick = answering_tick(logits, labels, per_tick=per_tick)
    chosen = answering_logits(logits, tick, per_tick=per_tick)
    sure = at_tick(tick_certainty(logits, labels), tick)
    return Answers(chosen.argmax(-1), jax.nn.softmax(chosen).max(-1), sure, tick)


def share_right(answers: Any, labels: Any, axis: Any = None) -> Any:
    """Return the share of the graded labels that are answered rightly, in NumPy or in JAX."""
    return (answers == labels).sum(axis) / (labels != UNGRADED).sum(axis).clip(1)
