"""The spec of a sheet's examples: pictures or sequences of any size, with a label at each place."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from tide_jax.data.array_spec import ArraySpec
from tide_jax.data.arrays import Ragged, as_numbers
from tide_jax.data.pictures.spec import PictureSpec
from tide_jax.data.sources import Source
from tide_jax.data.spec import Examples, Spec
from tide_jax.errors import TideError
from tide_jax.targets.grading import blank


@dataclasses.dataclass(frozen=True)
class PlaceSpec(ArraySpec):
    """An `ArraySpec` whose `outputs` are the input's own pixels or steps, however many there are.

    `shape` is that of a batch's examples. Smaller ones are padded at their ends with NaN, or with
    −1 among tokens and class labels.

    Attributes:
        pixel_bytes: Whether the training pictures were uint8, so that picture files suit the model.
        black_is_first: Whether a black pixel has the first class, whatever the model says there.
        black_is_wall: Whether a black pixel is a wall, which the model gets as NaN.
    """

    pixel_bytes: bool = dataclasses.field(kw_only=True)  # With no default, it is always stored.
    black_is_first: bool = False
    black_is_wall: bool = False

    @classmethod
    def of(cls, info: Spec, examples: Source | None = None) -> "PlaceSpec":
        """Return a task's spec as a sheet reads it, or say why a sheet cannot.

        Args:
            info: The task's own spec.
            examples: Its training set, which shows whether pictures are of bytes.
        """
        if isinstance(info, PlaceSpec):
            return info
        fields = {x.name: getattr(info, x.name) for x in dataclasses.fields(Spec)}
        if isinstance(info, PictureSpec):
            unit = 1 if info.deep else 255
            first = examples[0][0] if examples and len(info.output_shape) == 2 else None
            is_bytes = getattr(first, "dtype", None) == np.uint8 and info.channels in (1, 3)
            fields |= {x: tuple(unit * y for y in getattr(info, x)) for x in ("mean", "std")}
            fields |= {"kind": "images", "shape": info.shape, "pixel_bytes": bool(is_bytes)}
        else:
            fields = {x.name: getattr(info, x.name) for x in dataclasses.fields(info)}
            fields["pixel_bytes"] = False
        if info.labels_per_tick and info.input_per_tick and len(info.input_shape) == 2:
            # The sheet sees all steps at once, side by side.
            fields |= {"shape": info.input_shape, "outputs": info.label_shape, "ticks": None}
            fields |= {"labels_per_tick": False, "input_per_tick": False}
            if info.kind == "tokens" and info.input_shape[1] == 1:
                fields["shape"] = info.input_shape[:1]
        spec = cls(**fields)
        is_flat = info.kind == "floats" and info.input_shape == info.label_shape
        if spec.ticks or not spec.places or spec.output_shape != spec.places:
            raise TideError(
                "A sheet needs a label for each pixel of a picture, or for each step of a "
                f"sequence. This task's inputs have the shape {info.input_shape}, and its labels "
                f"{info.label_shape}. Give it such labels, or choose another model.kind."
                + ' For grey pictures, give from_arrays kind="images".'
                * is_flat
            )
        return dataclasses.replace(spec, outputs=spec.places)

    @property
    def places(self) -> tuple[int, ...]:
        """(rows, columns) or (steps,)."""
        return self.shape if self.kind == "tokens" else self.shape[:-1]

    @property
    def axes(self) -> tuple[str, ...]:
        return ("row", "column", "channel") if self.kind == "images" else super().axes

    def normalise(self, inputs: Any) -> Any:
        scaled = super().normalise(inputs)
        if not self.black_is_wall:
            return scaled
        is_wall = (inputs == 0).all(-1, keepdims=True)
        return scaled.__array_namespace__().where(is_wall, np.nan, scaled)

    def real_places(self, inputs: Any) -> Any:
        return inside_of(inputs).reshape(inputs.shape[0], math.prod(self.places))

    def sizes(self, inputs: Any) -> Any:
        inside = inside_of(inputs)
        sides = [inside.any(axis).sum(1) for axis in (2, 1)][-len(self.places) :]
        return inside.__array_namespace__().stack(sides, 1)

    def known(self, inputs: Any) -> Any:
        by_place = inputs.reshape(inputs.shape[0], math.prod(self.places), -1)
        return (by_place == 0).all(-1) & self.black_is_first

    def sized(self, *places: int) -> Self:
        """Return the spec for inputs of another size.

        Args:
            *places: The rows and columns of a picture, or the steps of a sequence.
        """
        return dataclasses.replace(
            self, shape=(*places, *self.shape[len(places) :]), outputs=places
        )

    def merit(self, scores: Mapping[str, float]) -> float:
        # A sheet can get nearly every pixel right, and yet solve hardly any maze.
        by_place = super().merit(scores)
        return (by_place + scores["exact"]) / 2 if "exact" in scores else by_place

    def for_source(self, source: Source) -> Self:
        if source.labels is None or source.labels.ndim != 1 + len(self.places) or self.masked:
            return super().for_source(source)
        return self.sized(*source.labels.shape[1:])

    def with_room_for(self, examples: Examples) -> Self:
        sizes = np.max([example.shape[: len(self.places)] for example in examples], 0)
        return self.sized(*sizes.tolist())

    def unpadded(self, answers: np.ndarray, examples: Examples) -> Any:
        pairs = zip(answers, examples, strict=True)
        cut = [x[tuple(map(slice, example.shape[: x.ndim]))] for x, example in pairs]
        return np.stack(cut) if len({x.shape for x in cut}) == 1 else cut

    def fitting(self, lengths: np.ndarray | None) -> Self:
        return self.sized(*super().fitting(lengths).places)

    def as_examples(self, inputs: Any, name: str = "the inputs") -> np.ndarray | Ragged:
        if isinstance(inputs, list | tuple) and len(inputs):
            return [self.as_examples(as_numbers(x, name)[None], name)[0] for x in inputs]
        examples = as_numbers(inputs, name)
        if self.steps_last and examples.ndim == 3:
            examples = examples.swapaxes(1, 2)
        examples = self._shaped(examples, name)
        self._check_values(examples, name)
        return examples

    def prepare(self, example: np.ndarray) -> np.ndarray:
        batch = self._shaped(as_numbers(example, "an input")[None], "an input")
        self._check_values(batch, "an input")
        if any(np.greater(batch.shape[1:], self.shape)):
            raise TideError(
                f"An input has the shape {batch.shape[1:]}, and the task's spec has room for "
                f"{self.shape}."
            )
        if self.kind == "tokens" and batch.dtype.kind == "f":
            batch = np.nan_to_num(batch, nan=-1)
        return _padded(batch[0], self.shape, self.input_dtype)

    def prepare_labels(self, labels: np.ndarray) -> np.ndarray:
        if labels.ndim != len(self.places):
            return labels
        return _padded(labels[tuple(map(slice, self.places))], self.places, self.target.dtype)

    def _shaped(self, array: np.ndarray, name: str) -> np.ndarray:
        """Add or drop an axis of one feature, and refuse any other shape."""
        axes = 1 + len(self.places)
        features = self.shape[axes - 1 :]
        if {array.shape[axes:], features} <= {(), (1,)} and array.ndim >= axes:
            array = array.reshape(*array.shape[:axes], *features)
        if array.ndim >= axes and array.shape[axes:] == features and all(array.shape[1:]):
            return array
        sizes = [f"{axis}s" for axis in self.axes[: axes - 1]] + list(map(str, features))
        hint = " For one example, pass x[None]." * (array.ndim == len(self.shape))
        raise TideError(
            f"The shape of {name} must be (examples, {', '.join(sizes)}), not {array.shape}.{hint}"
        )


def inside_of(inputs: Any) -> Any:
    """Mark all places but the padding, which is the last rows and columns of nothing but gaps.

    Args:
        inputs: A batch of pictures, sequences or tokens, in a NumPy or JAX array.

    Returns:
        The marks, (batch, row, column). A sequence has one row.
    """
    present = inputs >= 0 if inputs.ndim == 2 else (inputs == inputs).any(-1)
    present = present if present.ndim == 3 else present[:, None]
    rows, columns = (present.any(axis)[:, ::-1].cumsum(1)[:, ::-1] > 0 for axis in (2, 1))
    return rows[:, :, None] & columns[:, None, :]


def _padded(array: np.ndarray, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    whole = np.full(shape, blank(dtype), dtype)
    whole[tuple(map(slice, array.shape))] = array
    return whole
