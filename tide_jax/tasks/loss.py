"""The classification loss over ticks, which all models share."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tide_jax.config.loss import LossConfig
from tide_jax.data import UNGRADED
from tide_jax.tasks.answers import (
    Labels,
    ShapedLogits,
    answering_tick,
    at_tick,
    graded_by_tick,
    has_tick_axis,
    mean_over_outputs,
)


def graded_ticks(logits: ShapedLogits, labels: Labels, config: LossConfig) -> Int[Array, "2 batch"]:
    """Return each example's tick of least loss, and its most certain tick, counted from 0."""
    labels = within_reach(logits, labels, config.lookahead)
    losses = mean_over_outputs(*_cross_entropy(logits, labels, config))
    return jnp.stack([losses.argmin(0), answering_tick(logits, labels) - 1])


def task_loss(logits: ShapedLogits, labels: Labels, config: LossConfig) -> Float[Array, "batch"]:
    """Return (1 − α) · the mean loss at the two graded ticks + α · the mean over all ticks.

    A tick's loss is the mean cross-entropy of the graded outputs. Where each tick has labels of
    its own, the loss is the mean over all that are graded.
    """
    losses, graded = _cross_entropy(logits, within_reach(logits, labels, config.lookahead), config)
    if has_tick_axis(labels, logits):
        return mean_over_outputs(losses.swapaxes(0, 1)[None], graded.swapaxes(0, 1)[None])[0]
    by_tick = paced = mean_over_outputs(losses, graded)
    if config.pace and losses.ndim == 3:
        ticks, _, outputs = np.indices(losses.shape, sparse=True)
        paced = mean_over_outputs(losses, graded & (outputs < config.pace * (ticks + 1)))
    chosen = jnp.stack([at_tick(by_tick, x + 1) for x in graded_ticks(logits, labels, config)])
    return (1 - config.anytime) * chosen.mean(0) + config.anytime * paced.mean(0)


def within_reach(logits: ShapedLogits, labels: Labels, lookahead: int) -> Labels:
    """Leave ungraded the outputs over `lookahead` past the longest right prefix of any tick."""
    if not lookahead or logits.ndim < 4 or has_tick_axis(labels, logits):
        return labels
    labels = jnp.asarray(labels)
    wrong = (logits.argmax(-1) != labels[None]) & (labels != UNGRADED)[None]
    places = jnp.arange(labels.shape[1])[None]
    prefix = jnp.where(wrong, places[None], labels.shape[1]).min(-1).max(0)
    return jnp.where(places < prefix[:, None] + lookahead, labels, UNGRADED)


def _cross_entropy(logits: ShapedLogits, labels: Labels, config: LossConfig) -> tuple[Array, Array]:
    labels, graded = graded_by_tick(logits, labels)
    classes, smoothing = logits.shape[-1], config.label_smoothing
    targets = (1 - smoothing) * jax.nn.one_hot(labels, classes) + smoothing / classes
    return -jnp.where(targets > 0, targets * jax.nn.log_softmax(logits), 0).sum(-1), graded
