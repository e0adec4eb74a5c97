"""What a model must remember about its data."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

from tide_jax.errors import TideError


@dataclasses.dataclass(frozen=True)
class DataInfo:
    """The classes and the preprocessing that a model was trained with.

    Attributes:
        class_names: The name of each label, in label order.
        image_size: The side of the model's square input.
        channels: 1 for grey, 3 for RGB.
        mean: Each channel's mean, on the scale 0 to 1.
        std: Each channel's standard deviation, on that scale.
        resize: Evaluation scales the shorter side to this, then crops the centre.
    """

    class_names: tuple[str, ...]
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

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON values."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """Undo `to_dict`."""
        values: dict[str, Any]
        values = {k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()}
        return cls(**values)
