"""The spec of pictures, whether they come in files or in arrays."""

import dataclasses
import statistics
from collections.abc import Sequence
from typing import Any, ClassVar, Self, TypeGuard

import numpy as np

from tide_jax.config.data import DataConfig
from tide_jax.data.arrays import as_numbers, blocks, refuse_any
from tide_jax.data.pictures.decoding import Pixels, Reading, with_channels
from tide_jax.data.pictures.preprocessing import to_square
from tide_jax.data.spec import Spec, standardise
from tide_jax.errors import TideError


@dataclasses.dataclass(frozen=True)
class PictureSpec(Spec):
    """The labels and the preprocessing that a model of pictures was trained with.

    Attributes:
        image_size: The side of the model's square input, or its height if it has a `width`.
        channels: 1 for grey, 3 for RGB, or the bands of a deep set.
        mean: Each channel's mean: on the scale 0 to 1, or in a deep set's own units.
        std: Each channel's standard deviation, on that scale.
        resize: Evaluation scales the shorter side to this, then crops the centre.
        fit: "crop" as above, or "pad" or "squash" the whole picture to the square; or "exact"
            for arrays that must have the model's size, and are taken as they are.
        deep: Whether inputs are the files' own values in float32, and not 8-bit pixels.
        mixed_bands: Whether a deep file may lack the last bands, which then count as their
            means. A stored run that read them so goes on doing it.
        ground: The grey under what is transparent.
        shrink: Files are first shrunk to this shorter side; 0 for not at all.
        every_picture: Whether all pictures below a class's folder are examples, even those in
            folders of masks. A stored run that read them so goes on doing it.
        held_out: Which examples were set aside as the test set; see `splitting.set_aside`.
        validation: Likewise.
        width: Of an exact input that is no square.
    """

    kind: ClassVar[str] = "images"

    image_size: int
    channels: int
    mean: tuple[float, ...]
    std: tuple[float, ...]
    resize: int
    fit: str = "crop"
    deep: bool = False
    ground: int = 255
    shrink: int = 0
    every_picture: bool = False
    mixed_bands: bool = False
    held_out: str | None = dataclasses.field(default=None, repr=False)
    validation: str | None = dataclasses.field(default=None, repr=False)
    width: int | None = None

    @classmethod
    def exact(
        cls,
        class_names: tuple[str, ...],
        shape: Sequence[int],
        mean: Sequence[float] = (0.0,),
        std: Sequence[float] = (1.0,),
        **fields: Any,
    ) -> Self:
        """Return the spec of arrays that are taken as they are.

        Args:
            class_names: As for `Spec`.
            shape: (height, width, channels).
            mean: Of each channel, or one for all, in the arrays' own units.
            std: Likewise.
            **fields: The other fields of `Spec`.
        """
        height, width, channels = shape
        mean, std = (tuple(np.broadcast_to(x, channels).tolist()) for x in (mean, std))
        fields |= {"fit": "exact", "deep": True, "width": None if width == height else width}
        return cls(class_names, height, channels, mean, std, height, **fields)

    def __post_init__(self) -> None:
        super().__post_init__()
        allowed = self.deep or self.channels in (1, 3)
        if not (allowed and len(self.mean) == len(self.std) == self.channels):
            raise TideError(
                "Images have 1 or 3 channels, with a mean and a std for each. "
                f"Got channels={self.channels}, mean={self.mean} and std={self.std}."
            )
        if self.resize < self.image_size:
            raise TideError(f"resize ({self.resize}) must be at least {self.image_size}, the crop.")

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the input at one tick: (height, width, channels)."""
        return self.image_size, self.width or self.image_size, self.channels

    @property
    def input_shape(self) -> tuple[int, ...]:
        return self.tick_axis(self.input_per_tick) + self.shape

    @property
    def input_dtype(self) -> np.dtype:
        return np.dtype(np.float32 if self.deep else np.uint8)

    @property
    def reading(self) -> Reading:
        """How the set's files become pixels."""
        return Reading(
            self.deep, self.channels, self.ground, self.shrink, mixed_bands=self.mixed_bands
        )

    @property
    def mean_colour(self) -> np.ndarray:
        """The pixel that normalises to zero."""
        mean = self.mean if self.deep else np.rint(255 * np.array(self.mean))
        return np.array(mean, self.input_dtype)

    def for_prepared(self) -> Self:
        return dataclasses.replace(super().for_prepared(), resize=self.image_size)

    def as_examples(
        self, inputs: Any, name: str = "the inputs"
    ) -> Sequence[np.ndarray] | np.ndarray:
        if self.fit == "exact":
            return self._exact_examples(inputs, name)
        shape = getattr(inputs, "shape", None)
        if shape is not None and (
            len(shape) < 3 or (len(shape) == 3 and shape[-1] in (1, 2, 3, 4, self.channels))
        ):
            raise TideError(
                f"Images must be {self.input_dtype} of shape (batch, height, width, channels), "
                f"not {shape}. For one image, pass image[None]."
            )
        return inputs

    def prepare(self, example: np.ndarray) -> np.ndarray:
        if self.fit == "exact":
            return self._exact_examples(np.asarray(example)[None], "an input")[0].astype(np.float32)
        return prepare(np.asarray(example), self)

    def normalise(self, inputs: Any) -> Any:
        return standardise(
            inputs.astype(np.float32) / (1 if self.deep else 255), self.mean, self.std
        )

    def reshaped(self, config: DataConfig) -> "PictureSpec":
        """Return the spec with the size, channels and fit that the options set, if they do.

        Args:
            config: The `data` section of a config.
        """
        if self.fit == "exact":
            return self
        info, image_size, channels = self, config.image_size, config.channels
        if image_size:
            resize = round(image_size * self.resize / self.image_size)
            info = dataclasses.replace(info, image_size=image_size, resize=resize)
        if channels and channels != self.channels:
            if self.channels not in (1, 3):
                raise TideError(f"The set has {self.channels} bands. Leave data.channels unset.")
            mean, std = ((round(statistics.mean(v), 4),) * channels for v in (self.mean, self.std))
            info = dataclasses.replace(info, channels=channels, mean=mean, std=std)
        if config.fit != "crop":
            info = dataclasses.replace(info, resize=info.image_size)
        return dataclasses.replace(info, fit=config.fit)

    def _exact_examples(self, inputs: Any, name: str) -> np.ndarray:
        array, wanted = as_numbers(inputs, name), self.input_shape
        array = array[..., None] if (*array.shape[1:], 1) == wanted else array
        if array.shape[1:] != wanted:
            hint = " For one example, pass x[None]." if array.shape == wanted else ""
            raise TideError(
                f"The shape of {name} must be (examples, {', '.join(map(str, wanted))}), "
                f"not {array.shape}.{hint}"
            )
        for first, block in blocks(array) if array.dtype.kind == "f" else ():
            wrong = ~(np.abs(block) <= np.finfo(np.float32).max)
            refuse_any(block, wrong, name, "Fill in or drop NaN and infinite values.", first)
        return array


def is_resizable(info: Spec) -> TypeGuard[PictureSpec]:
    """Say whether a model takes pictures of any size, and so picture files too."""
    return isinstance(info, PictureSpec) and info.fit != "exact"


def prepare(image: Pixels, info: PictureSpec) -> Pixels:
    """Bring any picture to a model's input, as evaluation and prediction do.

    Args:
        image: Of shape (height, width) or (height, width, channels). It is uint8 with 1 to 4
            channels, or for a deep set any numbers on that set's scale.
        info: The model's preprocessing.

    Returns:
        An array of `info.input_shape` and `info.input_dtype`.
    """
    pixels = in_model_colours(image, info)
    return to_square(pixels, info.image_size, info.resize, info.fit, info.mean_colour)


def in_model_colours(image: Pixels, info: PictureSpec) -> Pixels:
    """Give an image the model's channels and type. What is not finite takes the mean."""
    pixels = np.atleast_3d(image)
    bands = pixels.shape[2]
    if not info.deep:
        fits, wanted = pixels.dtype == np.uint8 and bands <= 4, "uint8"
    elif {bands, info.channels} <= {1, 3}:
        fits, wanted = pixels.dtype.kind in "iuf" and pixels.dtype != np.uint8, "deeper than uint8,"
    else:
        fits, wanted = (
            pixels.dtype.kind in "iuf" and bands == info.channels,
            f"{info.channels} bands",
        )
    if not (fits and image.ndim in (2, 3) and image.size):
        raise TideError(
            f"An image must be {wanted} of shape (height, width) or (height, width, channels), "
            f"not {image.dtype} of shape {image.shape}."
        )
    pixels = with_channels(pixels.astype(info.input_dtype, copy=False), info.channels, info.ground)
    return np.where(np.isfinite(pixels), pixels, info.mean_colour) if info.deep else pixels
