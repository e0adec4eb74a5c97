"""One of a few named classes."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from tide_jax.config.loss import LossConfig
from tide_jax.targets.base import Target
from tide_jax.targets.grading import TOP1, UNGRADED, Summary

if TYPE_CHECKING:
    from jax import Array
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True)
class Classes(Target):
    """A softmax over classes, trained by cross-entropy and scored by top-1.

    Inside the package a label is a place in `names`. The other two fields say how the user wrote
    the labels, so that predictions come back in the same form.

    Attributes:
        names: The name of each class.
        codes: The number that stands for each, such as (769, 770). Empty if that is its place.
        one_hot_axis: The axis of one-hot labels, counted from the end; 0 if they are not one-hot.
    """

    names: tuple[str, ...] = ()
    codes: tuple[int, ...] = ()
    one_hot_axis: int = 0

    score = TOP1
    dtype = np.dtype(np.int32)

    @property
    def width(self) -> int:
        return len(self.names)

    def loss(self, logits: "Array", labels: "Array", config: LossConfig) -> "Array":
        import jax

        classes, smoothing = logits.shape[-1], config.label_smoothing
        wanted = (1 - smoothing) * jax.nn.one_hot(labels, classes) + smoothing / classes
        return -jax.numpy.where(wanted > 0, wanted * jax.nn.log_softmax(logits), 0).sum(-1)

    def answer(self, logits: "Array") -> "Array":
        return logits.argmax(-1)

    def certainty(self, logits: "Array") -> "Array":
        return certainty(logits)

    def scores(self, answers: np.ndarray, labels: np.ndarray) -> dict[str, float]:
        return {"top1": float(share_right(answers, labels))}

    def is_valid(self, labels: np.ndarray) -> np.ndarray:
        return (labels >= 0) & (labels < self.width)

    @property
    def rule(self) -> str:
        return f"Labels run from 0 to {self.width - 1}, and {UNGRADED} is ungraded."

    def describe(self, label: Any) -> str:
        return self.names[label]

    def plots(self, summary: Summary) -> dict[str, "Figure"]:
        from tide_jax.targets.plots import calibration, confusion

        return {"calibration": calibration(summary), "confusion": confusion(summary)}

    def as_given(self, labels: Any) -> Any:
        """Return class numbers as the user wrote the labels: as codes, or one-hot.

        Args:
            labels: Places in `names`, in a NumPy or JAX array.
        """
        xp = labels.__array_namespace__()
        if self.one_hot_axis:
            places = np.arange(self.width).reshape((1,) * labels.ndim + (-1,))
            return xp.moveaxis(labels[..., None] == places, -1, self.one_hot_axis).astype(np.int32)
        return xp.asarray(self.codes)[labels] if self.codes else labels


def certainty(logits: Any) -> "Array":
    """Return 1 − entropy / log C: 0 for a uniform guess, 1 for a sure one.

    Args:
        logits: (..., class).

    Returns:
        The certainty, (...).
    """
    import jax

    log_p, jnp = jax.nn.log_softmax(logits), jax.numpy
    return 1 + jnp.sum(jnp.exp(log_p) * log_p, axis=-1) / jnp.log(float(log_p.shape[-1]))


def share_right(answers: Any, labels: Any, axis: Any = None) -> Any:
    """Return the share of the graded labels that are answered rightly, in NumPy or in JAX."""
    return (answers == labels).sum(axis) / (labels != UNGRADED).sum(axis).clip(1)
