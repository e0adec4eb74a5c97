"""The task's loss over ticks, which all models and all targets share."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tide_jax.config.loss import LossConfig
from tide_jax.models.padding import at_tick, real_ticks
from tide_jax.targets import UNGRADED, Classes, Target
from tide_jax.tasks.answers import (
    ANY_CLASSES,
    Labels,
    ShapedLogits,
    answering_tick,
    graded_by_tick,
    has_tick_axis,
    mean_over_outputs,
)


def graded_ticks(
    logits: ShapedLogits,
    labels: Labels,
    config: LossConfig,
    *,
    target: Target = ANY_CLASSES,
    lengths: Int[Array, "batch"] | None = None,
) -> Int[Array, "2 batch"]:
    """Return each example's tick of least loss, and its most certain tick, counted from 0.

    For a target without certainty, both are the last tick.
    """
    labels = _reached(logits, labels, config, target)
    answering = answering_tick(logits, labels, target=target, lengths=lengths) - 1
    if not target.has_certainty:
        return jnp.stack([answering, answering])
    losses = mean_over_outputs(*_label_losses(logits, labels, config, target))
    if lengths is not None:
        losses = jnp.where(real_ticks(lengths, len(logits)), losses, jnp.inf)
    return jnp.stack([losses.argmin(0), answering])


def task_loss(
    logits: ShapedLogits,
    labels: Labels,
    config: LossConfig,
    *,
    target: Target = ANY_CLASSES,
    lengths: Int[Array, "batch"] | None = None,
) -> Float[Array, "batch"]:
    """Return (1 − α) · the mean loss at the two graded ticks + α · the mean over all ticks.

    A tick's loss is the target's mean loss over the graded outputs. Where each tick has labels of
    its own, the loss is the mean over all that are graded. Ticks past `lengths` do not count.
    """
    reached = _reached(logits, labels, config, target)
    losses, graded = _label_losses(logits, reached, config, target)
    if has_tick_axis(labels, logits):
        return mean_over_outputs(losses.swapaxes(0, 1)[None], graded.swapaxes(0, 1)[None])[0]
    by_tick = paced = mean_over_outputs(losses, graded)
    if config.pace and losses.ndim == 3:
        ticks, _, outputs = np.indices(losses.shape, sparse=True)
        paced = mean_over_outputs(losses, graded & (outputs < config.pace * (ticks + 1)))
    two = graded_ticks(logits, labels, config, target=target, lengths=lengths)
    chosen = jnp.stack([at_tick(by_tick, x + 1) for x in two])
    real = None if lengths is None else real_ticks(lengths, len(logits))
    return (1 - config.anytime) * chosen.mean(0) + config.anytime * paced.mean(0, where=real)


def within_reach(logits: ShapedLogits, labels: Labels, lookahead: int) -> Labels:
    """Leave ungraded the outputs over `lookahead` past the longest right prefix of any tick."""
    if not lookahead or logits.ndim != 4 or has_tick_axis(labels, logits):
        return labels
    labels = jnp.asarray(labels)
    wrong = (logits.argmax(-1) != labels[None]) & (labels != UNGRADED)[None]
    places = jnp.arange(labels.shape[1])[None]
    prefix = jnp.where(wrong, places[None], labels.shape[1]).min(-1).max(0)
    return jnp.where(places < prefix[:, None] + lookahead, labels, UNGRADED)


def _reached(logits: ShapedLogits, labels: Labels, config: LossConfig, target: Target) -> Labels:
    """Only a class can be right or wrong, so only classes have a right prefix."""
    return within_reach(logits, labels, config.lookahead) if isinstance(target, Classes) else labels


def _label_losses(
    logits: ShapedLogits, labels: Labels, config: LossConfig, target: Target
) -> tuple[Array, Array]:
    labels, graded = graded_by_tick(logits, labels)
    if labels.dtype.kind == "f":  # The gradient at an ungraded NaN is NaN, and this drops it.
        logits = jnp.where(graded[..., None], logits, 0)
    return target.loss(logits, labels, config), graded
