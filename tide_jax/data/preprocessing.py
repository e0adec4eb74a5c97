"""Bring any image to the model's input, as evaluation and prediction do."""

from typing import TYPE_CHECKING

import numpy as np
from PIL import Image

from tide_jax.data.images import Pixels, to_pillow, to_pixels, with_channels
from tide_jax.errors import TideError

if TYPE_CHECKING:
    from tide_jax.data.info import DataInfo


def prepare(image: Pixels, info: "DataInfo") -> Pixels:
    """Apply torchvision's `Resize(info.resize)` and `CenterCrop(info.image_size)`.

    Args:
        image: uint8, of shape (height, width) or (height, width, 1 to 4 channels).
        info: The model's preprocessing.

    Returns:
        uint8, of shape (image_size, image_size, channels).
    """
    pixels = np.atleast_3d(image)
    if (
        pixels.dtype != np.uint8
        or image.ndim not in (2, 3)
        or pixels.shape[2] > 4
        or not image.size
    ):
        raise TideError(
            "An image must be uint8 of shape (height, width) or (height, width, channels), "
            f"not {image.dtype} of shape {image.shape}."
        )
    pixels = with_channels(pixels, info.channels)
    height, width, size = *pixels.shape[:2], info.image_size
    if height == width == size == info.resize:
        return pixels
    shorter = min(height, width)
    left, right = _centre_span(width, info.resize * width // shorter, size)
    top, bottom = _centre_span(height, info.resize * height // shorter, size)
    box = (left, top, right, bottom)
    return to_pixels(to_pillow(pixels).resize((size, size), Image.Resampling.BILINEAR, box))


def _centre_span(length: int, resized: int, crop: int) -> tuple[float, float]:
    """Locate the crop in the original, so that only the pixels that it keeps are resized."""
    start = round((resized - crop) / 2)
    return start * length / resized, (start + crop) * length / resized
