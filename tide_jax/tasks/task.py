"""A problem to learn."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
from jaxtyping import Array, Float
from PIL import Image

from tide_jax.config.loss import LossConfig
from tide_jax.data import Source, Spec
from tide_jax.errors import TideError
from tide_jax.targets import Outcomes, Scores, Target
from tide_jax.tasks.answers import Labels, ShapedLogits, has_tick_axis
from tide_jax.tasks.drawing import Moment, draw
from tide_jax.tasks.loss import task_loss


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
        reread: Reads the same arrays as a stored run's spec says; `from_arrays` sets it.
        doubts: Where the data could be read in two ways, each with the options that settle it.
            `train` starts no new run while there are any.
    """

    info: Spec
    train: Source | None
    test: Source
    validation: Source | None = None
    origin: str = ""
    test_name: str = "the test set"
    reread: Callable[[Spec], "Task"] | None = dataclasses.field(default=None, repr=False)
    doubts: tuple[str, ...] = ()

    difficulty_name: ClassVar[str] = "difficulty"

    @property
    def validation_info(self) -> Spec:
        """The form of the examples that training scores. Only a sheet's can differ from `info`."""
        return self.info

    @classmethod
    def like(cls, task: "Task") -> Self:
        """Return a task of this subclass with the examples of another: `Mine.like(task)`.

        Args:
            task: The task whose spec and examples are taken.
        """
        return cls(**{x.name: getattr(task, x.name) for x in dataclasses.fields(Task)})

    def loss(
        self, logits: ShapedLogits, labels: Labels, config: LossConfig, lengths: Array | None = None
    ) -> Float[Array, "batch"]:
        """Return each example's loss. It runs under `jit`.

        Args:
            logits: (tick, batch, [output], width).
            labels: (batch, [tick], [output]), with −1 or NaN for what is ungraded.
            config: The run's `loss` options.
            lengths: Each example's ticks before its padding. It is given only where sequences of
                unequal length are shown a step a tick and have one answer each.
        """
        return task_loss(logits, labels, config, target=self.info.target, lengths=lengths)

    def scores(self, scores: Scores | Outcomes) -> dict[str, float]:
        """Return further scores by name, which are logged and stored with the rest.

        Args:
            scores: Each scored example's label and answer.
        """
        return {}

    def difficulty(self, labels: np.ndarray) -> np.ndarray | None:
        """Rate how hard each example is. The report plots the ticks that it takes against that.

        Args:
            labels: The labels of a batch, (example, ...).

        Returns:
            A rating for each example, (example,); or one in the shape of the labels, which rates
            each output together with those before it; or None for no ratings.
        """
        return None

    def draw(self, moment: Moment) -> Image.Image:
        """Return a square picture of one example at one tick, for the report.

        Args:
            moment: The example's input and labels, and the model's answers and attention at that
                tick.
        """
        return draw(self.info, moment)

    def overrides(self, method: str) -> bool:
        """Return whether a subclass has its own version of a method.

        Args:
            method: The method's name.
        """
        return getattr(type(self), method) is not getattr(Task, method)


def grade(
    loss: Callable[..., Array] | None,
    logits: ShapedLogits,
    labels: Labels,
    config: LossConfig,
    target: Target,
    lengths: Array | None,
) -> Float[Array, "batch"]:
    """Return each example's loss: by a task's own `loss`, or without one by `task_loss`."""
    if loss is None:
        return task_loss(logits, labels, config, target=target, lengths=lengths)
    if lengths is None or has_tick_axis(labels, logits):
        return loss(logits, labels, config)
    if "lengths" not in inspect.signature(loss).parameters:
        raise TideError(
            "The sequences differ in length, so the task's own loss would count their padding. "
            "Give it the argument `lengths`, and pass that on to Task.loss."
        )
    return loss(logits, labels, config, lengths=lengths)


def own_loss(task: Task | None) -> Callable[..., Array] | None:
    """Return a task's `loss`, if a subclass has overridden it."""
    return task.loss if task and task.overrides("loss") else None
