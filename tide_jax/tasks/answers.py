"""From logits to answers, for any target.

Logits are (tick, batch, [output], width). Labels are (batch, [tick], [output]). `lengths`, where
given, counts each example's ticks before its padding.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Shaped

from tide_jax.models.padding import at_tick, real_ticks
from tide_jax.targets import Classes, Target, is_graded

ShapedLogits = Float[Array, "ticks batch *outputs width"]
Labels = Shaped[ArrayLike, "batch ..."]
ByTick = Float[Array, "ticks batch"]

ANY_CLASSES = Classes()


class Answers(NamedTuple):
    """What each example's answering tick says. Ticks count from 1.

    Only classes have a probability. A target without certainty has NaN for it.
    """

    labels: Shaped[Array, "batch ..."]
    probability: Float[Array, "batch ..."] | None
    certainty: Float[Array, "batch"]
    tick: Int[Array, "batch"]


def has_tick_axis(labels: Any, logits: Any) -> bool:
    """Say whether each tick has labels of its own. Logits always end with the target's width."""
    return labels.ndim == logits.ndim - 1


def graded_by_tick(logits: ShapedLogits, labels: Labels) -> tuple[Array, Bool[Array, "..."]]:
    """Return the labels as (tick or 1, batch, [output]), and which of them count."""
    labels = jnp.asarray(labels)
    labels = labels.swapaxes(0, 1) if has_tick_axis(labels, logits) else labels[None]
    return labels, is_graded(labels)


def last_graded_tick(labels: Labels) -> Int[Array, "batch"]:
    """Return the last tick of (batch, tick, [output]) at which anything is graded."""
    graded = is_graded(jnp.asarray(labels))
    return graded.shape[1] - graded.any(tuple(range(2, graded.ndim)))[:, ::-1].argmax(1)


def mean_over_outputs(values: Array, graded: Array | None = None) -> ByTick:
    """Average (tick, batch, [output]) over the graded outputs. Where none is, give 0."""
    outputs = tuple(range(2, values.ndim))
    if graded is None:
        return values.mean(outputs)
    return jnp.where(graded, values, 0).sum(outputs) / jnp.maximum(graded.sum(outputs), 1)


def tick_certainty(
    logits: ShapedLogits, labels: Labels | None = None, *, target: Target = ANY_CLASSES
) -> ByTick:
    """Return the mean certainty of the outputs; with `labels`, of those that are graded."""
    graded = None if labels is None else graded_by_tick(logits, labels)[1]
    return mean_over_outputs(target.certainty(logits), graded)


def answering_tick(
    logits: ShapedLogits,
    labels: Labels | None = None,
    *,
    per_tick: bool = False,
    target: Target = ANY_CLASSES,
    lengths: Int[Array, "batch"] | None = None,
) -> Int[Array, "batch"]:
    """Return each example's most certain tick, the first if several are, counted from 1.

    Without certainty, it is the last. Where each tick has labels, all ticks answer, and this is
    the last that is graded.
    """
    if per_tick and labels is not None:
        return last_graded_tick(labels)
    if per_tick or not target.has_certainty:
        return jnp.full(logits.shape[1], len(logits)) if lengths is None else lengths
    certainty = tick_certainty(logits, labels, target=target)
    if lengths is not None:
        certainty = jnp.where(real_ticks(lengths, len(logits)), certainty, -jnp.inf)
    return certainty.argmax(0) + 1


def answering_logits(logits: ShapedLogits, tick: Array, *, per_tick: bool) -> Array:
    """Return the logits that answer, in the shape of the labels with the width after it."""
    return logits.swapaxes(0, 1) if per_tick else at_tick(logits, tick)


def answers_from(chosen: Array, certainty: Array, tick: Array, target: Target) -> Answers:
    """Return what the `answering_logits` say."""
    probability = jax.nn.softmax(chosen).max(-1) if isinstance(target, Classes) else None
    return Answers(target.answer(chosen), probability, certainty, tick)


def read_answers(
    logits: ShapedLogits,
    labels: Labels | None = None,
    *,
    per_tick: bool = False,
    target: Target = ANY_CLASSES,
    lengths: Int[Array, "batch"] | None = None,
) -> Answers:
    """Read each example's answer. Of the `labels`, only which are graded matters."""
    tick = answering_tick(logits, labels, per_tick=per_tick, target=target, lengths=lengths)
    sure = at_tick(tick_certainty(logits, labels, target=target), tick)
    return answers_from(answering_logits(logits, tick, per_tick=per_tick), sure, tick, target)
