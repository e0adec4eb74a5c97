"""The spec of a set of pictures, which may come in any size."""

import dataclasses
import statistics
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from tide_jax.data.preprocessing import prepare
from tide_jax.data.spec import Spec, standardise
from tide_jax.errors import TideError


@dataclasses.dataclass(frozen=True)
class DataInfo(Spec):
    """The classes and the preprocessing that a model of pictures was trained with.

    Attributes:
        image_size: The side of the model's square input.
        channels: 1 for grey, 3 for RGB.
        mean: Each channel's mean, on the scale 0 to 1.
        std: Each channel's standard deviation, on that scale.
        resize: Evaluation scales the shorter side to this, then crops the centre.
    """

    kind: ClassVar[str] = "images"

    image_size: int
    channels: int
    mean: tuple[float, ...]
    std: tuple[float, ...]
    resize: int

    def __post_init__(self) -> None:
        if self.channels not in (1, 3) or not len(self.mean) == len(self.std) == self.channels:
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
        return np.dtype(np.uint8)

    def as_examples(self, inputs: Any) -> Sequence[np.ndarray] | np.ndarray:
        shape = getattr(inputs, "shape", None)
        if shape is not None and (len(shape) < 3 or (len(shape) == 3 and shape[-1] <= 4)):
            raise TideError(
                f"Images must be {self.input_dtype} of shape (batch, height, width, channels), "
                f"not {shape}. For one image, pass image[None]."
            )
        return inputs

    def prepare(self, example: np.ndarray) -> np.ndarray:
        return prepare(np.asarray(example), self)

    def normalise(self, inputs: Any) -> Any:
        return standardise(inputs.astype(np.float32) / 255, self.mean, self.std)

    def reshaped(self, image_size: int | None, channels: int | None) -> "DataInfo":
        """Return the spec for another size or count of channels. None keeps either."""
        info = self
        if image_size:
            resize = round(image_size * self.resize / self.image_size)
            info = dataclasses.replace(info, image_size=image_size, resize=resize)
        if channels and channels != self.channels:
            mean, std = ((round(statistics.mean(v), 4),) * channels for v in (self.mean, self.std))
            info = dataclasses.replace(info, channels=channels, mean=mean, std=std)
        return info
