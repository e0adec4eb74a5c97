"""The spec of a set of pictures, which may come in any size."""

import dataclasses
import statistics
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from tide_jax.config.data import DataConfig
from tide_jax.data.images import Reading
from tide_jax.data.preprocessing import prepare
from tide_jax.data.spec import Spec, standardise
from tide_jax.errors import TideError


@dataclasses.dataclass(frozen=True)
class DataInfo(Spec):
    """The classes and the preprocessing that a model of pictures was trained with.

    Attributes:
        image_size: The side of the model's square input.
        channels: 1 for grey, 3 for RGB, or the bands of a deep set.
        mean: Each channel's mean: on the scale 0 to 1, or in a deep set's own units.
        std: Each channel's standard deviation, on that scale.
        resize: Evaluation scales the shorter side to this, then crops the centre.
        fit: "crop" as above, or "pad" or "squash" the whole picture to the square.
        deep: Whether inputs are the files' own values in float32, and not 8-bit pixels.
        mixed_bands: Whether some of a deep set's files lack its last bands.
        ground: The grey under what is transparent.
        shrink: Files are first shrunk to this shorter side; 0 for not at all.
        measured: Whether the set was measured by today's rules, and not those of release 0.1.
        held_out: Which examples were set aside as the test set; see `splitting.set_aside`.
        validation: Likewise.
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
    measured: bool = False
    mixed_bands: bool = False
    held_out: str | None = dataclasses.field(default=None, repr=False)
    validation: str | None = dataclasses.field(default=None, repr=False)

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
    def input_shape(self) -> tuple[int, ...]:
        return self.image_size, self.image_size, self.channels

    @property
    def input_dtype(self) -> np.dtype:
        return np.dtype(np.float32 if self.deep else np.uint8)

    @property
    def reading(self) -> Reading:
        """How the set's files become pixels."""
        legacy = not self.measured
        return Reading(self.deep, self.channels, self.ground, self.shrink, legacy, self.mixed_bands)

    @property
    def mean_colour(self) -> np.ndarray:
        """The pixel that normalises to zero."""
        mean = self.mean if self.deep else np.rint(255 * np.array(self.mean))
        return np.array(mean, self.input_dtype)

    def for_prepared(self) -> Self:
        return dataclasses.replace(super().for_prepared(), resize=self.image_size)

    def as_examples(self, inputs: Any) -> Sequence[np.ndarray] | np.ndarray:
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
        return prepare(np.asarray(example), self)

    def normalise(self, inputs: Any) -> Any:
        return standardise(
            inputs.astype(np.float32) / (1 if self.deep else 255), self.mean, self.std
        )

    def reshaped(self, config: DataConfig) -> "DataInfo":
        """Return the spec with the size, channels and fit that the options set, if they do."""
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
