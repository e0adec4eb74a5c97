"""What an example is: all that a model must remember of its task."""

import abc
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from tide_jax.errors import TideError

UNGRADED = -1
"""The label of an output or a tick that does not count."""


@dataclasses.dataclass(frozen=True)
class Spec(abc.ABC):
    """The form of an example's input and labels. It is stored in the workdir as JSON.

    An input has the shape ([tick], ...), and its labels ([tick], [output]).

    Attributes:
        class_names: The name of each label, in label order. All outputs share them.
        outputs: How many labels an example has at a time; None for one.
        ticks: The length of the tick axis, if the input or the labels have one.
        input_per_tick: Whether the input changes with the tick.
        labels_per_tick: Whether each tick has labels of its own.
    """

    class_names: tuple[str, ...]
    _: dataclasses.KW_ONLY
    outputs: int | None = None
    ticks: int | None = None
    input_per_tick: bool = False
    labels_per_tick: bool = False

    if TYPE_CHECKING:

        @property
        def kind(self) -> str:
            """What an input is made of: "images", "tokens" or "floats"."""

    @property
    @abc.abstractmethod
    def input_shape(self) -> tuple[int, ...]:
        """The shape of a prepared input."""

    @property
    @abc.abstractmethod
    def input_dtype(self) -> np.dtype:
        """Its type."""

    @abc.abstractmethod
    def as_examples(self, inputs: Any) -> Sequence[np.ndarray] | np.ndarray:
        """Return a user's batch as a sequence of inputs, or say what is wrong with it."""

    @abc.abstractmethod
    def prepare(self, example: np.ndarray) -> np.ndarray:
        """Bring one input to `input_shape` and `input_dtype`."""

    @abc.abstractmethod
    def normalise(self, inputs: Any) -> Any:
        """Scale prepared inputs, in a NumPy or JAX array, as the model takes them."""

    @property
    def output_shape(self) -> tuple[int, ...]:
        """The shape of one tick's labels."""
        return () if self.outputs is None else (self.outputs,)

    @property
    def label_shape(self) -> tuple[int, ...]:
        """The shape of an example's labels."""
        return self.tick_axis(self.labels_per_tick) + self.output_shape

    @property
    def logit_count(self) -> int:
        """How many logits a model gives at a tick: it knows nothing of outputs."""
        return math.prod(self.output_shape) * len(self.class_names)

    @property
    def noun(self) -> str:
        """What messages call the examples."""
        return "images" if self.kind == "images" else "examples"

    def shape_logits(self, logits: Any) -> Any:
        """Split the last axis of a model's logits into ([output], class)."""
        return logits.reshape(*logits.shape[:-1], *self.output_shape, len(self.class_names))

    def check_labels(self, labels: np.ndarray) -> None:
        """Refuse a label that belongs to no class."""
        if (wrong := labels[(labels < UNGRADED) | (labels >= len(self.class_names))]).size:
            raise TideError(
                f"An example has the label {wrong[0]}, but labels run from 0 to "
                f"{len(self.class_names) - 1}, and {UNGRADED} is ungraded."
            )

    def tick_axis(self, present: bool) -> tuple[int, ...]:
        """Return the tick axis as part of a shape."""
        return (self.ticks,) if present and self.ticks else ()

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON values, but for those at their defaults."""
        values = {x.name: (getattr(self, x.name), x.default) for x in dataclasses.fields(self)}
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, (value, default) in values.items()
            if value != default
        }

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """Undo `to_dict`."""
        values: dict[str, Any]
        values = {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}
        return cls(**values)


def standardise(values: Any, mean: Sequence[float], std: Sequence[float]) -> Any:
    """Return (values − mean) / std along the last axis."""
    shape = (1,) * (values.ndim - 1) + (-1,)
    shift, scale = (np.array(x, np.float32).reshape(shape) for x in (mean, std))
    return (values - shift) / scale
