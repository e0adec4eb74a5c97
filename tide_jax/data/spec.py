"""What an example is: all that a model must remember of its task."""

import abc
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from tide_jax.data.arrays import lengths_of
from tide_jax.errors import TideError
from tide_jax.targets import UNGRADED as UNGRADED
from tide_jax.targets import Classes, Target, is_graded
from tide_jax.targets.grading import blank

Examples = Sequence[np.ndarray] | np.ndarray


@dataclasses.dataclass(frozen=True)
class Spec(abc.ABC):
    """The form of an example's input and labels. It is stored in the workdir as JSON.

    An input has the shape ([tick], ...), and its labels ([tick], [output]).

    Attributes:
        class_names: The name of each class, in label order; empty for another kind of target.
        target: The kind of label. The default is `Classes(class_names)`.
        outputs: How many labels an example has at a time: None for one, a count, or a shape such
            as (rows, columns) for a label at each pixel.
        ticks: The length of the tick axis, if the input or the labels have one.
        input_per_tick: Whether the input changes with the tick.
        labels_per_tick: Whether each tick has labels of its own.
        masked: Whether inputs may have gaps, and sequences any length. NaN marks a gap, or −1
            among tokens. The steps at the end that are nothing but gaps are padding.
    """

    class_names: tuple[str, ...]
    _: dataclasses.KW_ONLY
    target: Target = Classes()  # noqa: RUF009
    outputs: int | tuple[int, ...] | None = None
    ticks: int | None = None
    input_per_tick: bool = False
    labels_per_tick: bool = False
    masked: bool = False

    if TYPE_CHECKING:

        @property
        def kind(self) -> str:
            """What an input is made of: "images", "tokens" or "floats"."""

    def __post_init__(self) -> None:
        if not isinstance(self.target, Classes):
            return
        if not self.class_names:
            object.__setattr__(self, "class_names", self.target.names)
        elif self.class_names != self.target.names:
            object.__setattr__(self, "target", Classes(tuple(self.class_names)))

    @property
    @abc.abstractmethod
    def input_shape(self) -> tuple[int, ...]:
        """The shape of a prepared input."""

    @property
    @abc.abstractmethod
    def input_dtype(self) -> np.dtype:
        """Its type."""

    @abc.abstractmethod
    def as_examples(self, inputs: Any, name: str = "the inputs") -> Examples:
        """Return a user's batch as a sequence of inputs, or say what is wrong with it.

        Args:
            inputs: An array, a data frame or a list, with the examples along the first axis.
            name: What an error calls them.
        """

    @abc.abstractmethod
    def prepare(self, example: np.ndarray) -> np.ndarray:
        """Return one input with `input_shape` and `input_dtype`.

        Args:
            example: The input, without a batch axis.
        """

    @abc.abstractmethod
    def normalise(self, inputs: Any) -> Any:
        """Return inputs scaled as the model takes them, in the same shape.

        Args:
            inputs: Prepared inputs, (batch, ...), in a NumPy or JAX array.
        """

    @property
    def axes(self) -> tuple[str, ...]:
        """What each axis of a prepared input is."""
        return ("tick",) * self.input_per_tick + ("row", "column", "channel")

    @property
    def any_length(self) -> bool:
        """Whether an input's first axis may have any length."""
        return False

    @property
    def output_shape(self) -> tuple[int, ...]:
        """The shape of one tick's labels."""
        if self.outputs is None:
            return ()
        return self.outputs if isinstance(self.outputs, tuple) else (self.outputs,)

    @property
    def label_shape(self) -> tuple[int, ...]:
        """The shape of an example's labels."""
        return self.tick_axis(self.labels_per_tick) + self.output_shape

    @property
    def logit_count(self) -> int:
        """How many logits a model gives at a tick: it knows nothing of outputs."""
        return math.prod(self.output_shape) * self.target.width

    @property
    def noun(self) -> str:
        """What messages call the examples."""
        return "images" if self.kind == "images" else "examples"

    def fitting(self, lengths: np.ndarray | None) -> Self:
        """Return the spec whose prepared inputs have room for examples of these lengths.

        Args:
            lengths: The steps of each example, (example,); None if they have no steps.
        """
        return self

    def for_source(self, source: Any) -> Self:
        """Return the spec whose prepared inputs have room for a source's examples.

        Args:
            source: The `Source` of a training, validation or test set.
        """
        return self.fitting(source.lengths)

    def with_room_for(self, examples: Examples) -> Self:
        """Return the spec whose prepared inputs have room for a user's examples.

        Args:
            examples: From `as_examples`.
        """
        return self.fitting(lengths_of(examples)) if self.any_length else self

    def unpadded(self, answers: np.ndarray, examples: Examples) -> Any:
        """Cut answers to their examples' own sizes. Those of unequal examples make a list.

        Args:
            answers: In the shape of the prepared labels, (example, ...).
            examples: From `as_examples`.
        """
        if not (self.input_per_tick and self.labels_per_tick):
            return answers
        if isinstance(examples, np.ndarray):
            return answers[:, : examples.shape[1]]
        return [row[: len(example)] for row, example in zip(answers, examples, strict=True)]

    def real_places(self, inputs: Any) -> Any:
        """Mark the outputs that are not padding, as (batch, output).

        Args:
            inputs: A prepared batch.
        """
        return np.ones((len(inputs), math.prod(self.output_shape)), bool)

    def sizes(self, inputs: Any) -> Any:
        """Return each example's rows and columns, steps or nodes, where examples have any size.

        Args:
            inputs: A prepared batch.

        Returns:
            The sizes as (batch, axis), or None.
        """
        return None

    @property
    def most_sites(self) -> int:
        """How many pixels, steps or nodes a prepared input of a sheet or a graph has room for."""
        return math.prod(self.output_shape)

    @property
    def known_class(self) -> int:
        """The answer at the outputs that are `known`."""
        return 0

    def known(self, inputs: Any) -> Any:
        """Mark the outputs whose answer the input decides, as (batch, output).

        Args:
            inputs: A prepared batch.
        """
        return ~self.real_places(inputs)

    def with_plain_labels(self) -> Self:
        """Return the spec in which a class is its place in `class_names`, however it was coded."""
        is_classes = isinstance(self.target, Classes)
        return dataclasses.replace(self, target=Classes()) if is_classes else self

    def for_prepared(self) -> Self:
        """Return the spec that takes inputs and labels as batches hold them, and not as given."""
        return self.with_plain_labels()

    def real_ticks(self, inputs: Any) -> Any:
        """Count each example's ticks before its padding.

        Args:
            inputs: Prepared inputs, (batch, tick, ...).

        Returns:
            The counts, (batch,), or None if no tick can be padding.
        """
        return real_steps(inputs) if self.masked and self.input_per_tick else None

    def shape_logits(self, logits: Any) -> Any:
        """Split the last axis of a model's output into the task's outputs and their logits.

        Args:
            logits: (..., outputs × width), as the model gives them.

        Returns:
            (..., [output], width), where the width of classes is their number.
        """
        shape = (*logits.shape[:-1], *self.output_shape, self.target.width)
        return self.target.as_logits(logits.reshape(shape))

    def prepare_labels(self, labels: np.ndarray) -> np.ndarray:
        """Return one example's labels, padded to `label_shape` with ungraded ones.

        Args:
            labels: Its labels, (tick, ...) if each tick has some.
        """
        if not (self.masked and self.input_per_tick and self.labels_per_tick and labels.ndim):
            return labels
        return padded(labels[: self.ticks].astype(self.target.dtype), self.label_shape[0])

    def check_labels(self, labels: np.ndarray) -> None:
        """Refuse a label that the target cannot have.

        Args:
            labels: Labels of any shape. Ungraded ones pass.
        """
        if (wrong := labels[is_graded(labels) & ~self.target.is_valid(labels)]).size:
            raise TideError(f"An example has the label {wrong[0]}. {self.target.rule}")

    def merit(self, scores: Mapping[str, float]) -> float:
        """Return the number by which checkpoints are ranked. Higher is better, and NaN is no score.

        Args:
            scores: An evaluation's headline scores, by name.
        """
        score = self.target.score
        return score.merit(scores.get(score.key, math.nan))

    def tick_axis(self, present: bool) -> tuple[int, ...]:
        """Return `(ticks,)` or `()`, to be joined into a shape.

        Args:
            present: Whether the array in question has a tick axis.
        """
        return (self.ticks,) if present and self.ticks else ()

    def to_dict(self, *, whole: bool = False) -> dict[str, Any]:
        """Return the fields as JSON values.

        Args:
            whole: Also give the fields that are at their defaults.
        """
        values = {x.name: (getattr(self, x.name), x.default) for x in dataclasses.fields(self)}
        values["target"] = self.target.to_dict(), Classes(tuple(self.class_names)).to_dict()
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, (value, default) in values.items()
            if whole or value != default
        }

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any], *, allow_imports: bool = False) -> Self:
        """Return the spec that `to_dict` stored.

        Args:
            fields: What `to_dict` gave.
            allow_imports: Import the module of a target of your own, which runs its code.
        """
        values: dict[str, Any]
        values = {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}
        if "target" in values:
            values["target"] = Target.from_dict(values["target"], allow_imports=allow_imports)
        return cls(**values)


def standardise(values: Any, mean: Sequence[float], std: Sequence[float]) -> Any:
    """Return (values − mean) / std along the last axis."""
    shape = (1,) * (values.ndim - 1) + (-1,)
    shift, scale = (np.array(x, np.float32).reshape(shape) for x in (mean, std))
    return (values - shift) / scale


def is_present(inputs: Any) -> Any:
    """Mark the values of masked inputs that are neither a gap nor padding."""
    return is_graded(inputs)


def real_steps(inputs: Any) -> Any:
    """Return how many steps of each of (example, step, ...) come before its padding; at least 1."""
    filled = is_present(inputs).any(tuple(range(2, inputs.ndim)))
    return (filled[:, ::-1].cumsum(1) > 0).sum(1).clip(1)


def padded(sequence: np.ndarray, length: int) -> np.ndarray:
    """Fill a sequence up to a length with NaN, or with −1 if it is of integers."""
    whole = np.full((length, *sequence.shape[1:]), blank(sequence.dtype), sequence.dtype)
    whole[: len(sequence)] = sequence
    return whole
