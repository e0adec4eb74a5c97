"""A problem to learn."""

import dataclasses
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from jaxtyping import Array, Float
from PIL import Image

from tide_jax.config.loss import LossConfig
from tide_jax.data import Source, Spec
from tide_jax.tasks.answers import Labels, ShapedLogits
from tide_jax.tasks.drawing import Moment, draw
from tide_jax.tasks.loss import task_loss

if TYPE_CHECKING:
    from tide_jax.evaluation import Scores


@dataclasses.dataclass(eq=False)
class Task:
    """Examples, and the way to grade and draw them. A subclass may override any method.

    Attributes:
        info: The form of an example. A workdir stores it, so a model opens without the task.
        train: The examples to learn from; None in a task that is only scored.
        test: The examples that `evaluate` scores.
        validation: If given, training scores these in place of the test set.
        origin: Where the examples come from, in words.
        test_name: What the test set is, in words.
    """

    info: Spec
    train: Source | None
    test: Source
    validation: Source | None = None
    origin: str = ""
    test_name: str = "the test set"

    difficulty_name: ClassVar[str] = "difficulty"

    def loss(
        self, logits: ShapedLogits, labels: Labels, config: LossConfig
    ) -> Float[Array, "batch"]:
        """Return each example's loss. It runs under `jit`.

        Args:
            logits: (tick, batch, [output], class).
            labels: (batch, [tick], [output]), with −1 for what is ungraded.
            config: The run's `loss` options.
        """
        return task_loss(logits, labels, config)

    def scores(self, scores: "Scores") -> dict[str, float]:
        """Return further scores of an evaluation, which are logged and stored with the rest."""
        return {}

    def difficulty(self, labels: np.ndarray) -> np.ndarray | None:
        """Rate each example of a batch, to plot the ticks that it takes against `difficulty_name`.

        A result in the shape of the labels rates each output, together with those before it.
        """
        return None

    def draw(self, moment: Moment) -> Image.Image:
        """Return a square picture of one example at one tick, for the report."""
        return draw(self.info, moment)

    def overrides(self, method: str) -> bool:
        """Say whether a subclass has its own version of a method."""
        return getattr(type(self), method) is not getattr(Task, method)
