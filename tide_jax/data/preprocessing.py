"""Bring any image to the model's input, as evaluation and prediction do."""

from typing import TYPE_CHECKING

import numpy as np

from tide_jax.data.images import Pixels, resized, with_channels
from tide_jax.errors import TideError

if TYPE_CHECKING:
    from tide_jax.data.info import DataInfo


def prepare(image: Pixels, info: "DataInfo") -> Pixels:
    """Apply torchvision's `Resize(info.resize)` and `CenterCrop`, or pad or squash.

    Args:
        image: Of shape (height, width) or (height, width, channels). It is uint8 with 1 to 4
            channels, or for a deep set any numbers on that set's scale.
        info: The model's preprocessing.

    Returns:
        An array of `info.input_shape` and `info.input_dtype`.
    """
    pixels = in_model_colours(image, info)
    height, width, size = *pixels.shape[:2], info.image_size
    if height == width == size == info.resize:
        return pixels
    if info.fit == "squash":
        return resized(pixels, (size, size))
    if info.fit == "pad":
        columns, rows = (max(round(size * x / max(height, width)), 1) for x in (width, height))
        top, left = (size - rows) // 2, (size - columns) // 2
        canvas = np.broadcast_to(info.mean_colour, info.input_shape).copy()
        canvas[top : top + rows, left : left + columns] = resized(pixels, (columns, rows))
        return canvas
    shorter = min(height, width)
    left, right = _centre_span(width, info.resize * width // shorter, size)
    top, bottom = _centre_span(height, info.resize * height // shorter, size)
    return resized(pixels, (size, size), (left, top, right, bottom))


def in_model_colours(image: Pixels, info: "DataInfo") -> Pixels:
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


def _centre_span(length: int, resized: int, crop: int) -> tuple[float, float]:
    """Locate the crop in the original, so that only the pixels that it keeps are resized."""
    start = round((resized - crop) / 2)
    return start * length / resized, (start + crop) * length / resized
