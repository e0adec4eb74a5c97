"""The classification loss over ticks, which all models share."""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Float, Int

from tide_jax.config.loss import LossConfig
from tide_jax.models.base import Logits, certainty

Labels = Int[ArrayLike, "batch"]


def _cross_entropy(logits: Logits, labels: Labels, smoothing: float) -> Float[Array, "ticks batch"]:
    targets = optax.smooth_labels(jax.nn.one_hot(labels, logits.shape[-1]), smoothing)
    return optax.softmax_cross_entropy(logits, targets[None])


def graded_ticks(logits: Logits, labels: Labels, config: LossConfig) -> Int[Array, "2 batch"]:
    """Return each example's tick of least loss, and its most certain tick."""
    losses = _cross_entropy(logits, labels, config.label_smoothing)
    return jnp.stack([losses.argmin(0), certainty(logits).argmax(0)])


def task_loss(logits: Logits, labels: Labels, config: LossConfig) -> Float[Array, "batch"]:
    """Return (1 − α) · the mean loss at the two graded ticks + α · the mean over all ticks."""
    losses = _cross_entropy(logits, labels, config.label_smoothing)
    graded = jnp.take_along_axis(losses, graded_ticks(logits, labels, config), axis=0)
    return (1 - config.anytime) * graded.mean(0) + config.anytime * losses.mean(0)
