"""Bring a picture of any size to a square, as evaluation and prediction do."""

import numpy as np

from tide_jax.data.pictures.decoding import Pixels, resized


def to_square(pixels: Pixels, size: int, resize: int, fit: str, ground: np.ndarray) -> Pixels:
    """Apply torchvision's `Resize` and `CenterCrop`; or squash, or pad on `ground`."""
    height, width = pixels.shape[:2]
    if height == width == size == resize:
        return pixels
    if fit == "squash":
        return resized(pixels, (size, size))
    if fit == "pad":
        columns, rows = (max(round(size * x / max(height, width)), 1) for x in (width, height))
        row, column = (size - rows) // 2, (size - columns) // 2
        canvas = np.broadcast_to(ground, (size, size, len(ground))).copy()
        canvas[row : row + rows, column : column + columns] = resized(pixels, (columns, rows))
        return canvas
    shorter = min(height, width)
    left, right = _centre_span(width, resize * width // shorter, size)
    top, bottom = _centre_span(height, resize * height // shorter, size)
    return resized(pixels, (size, size), (left, top, right, bottom))


def _centre_span(length: int, resized: int, crop: int) -> tuple[float, float]:
    """Locate the crop in the original, so that only the pixels that it keeps are resized."""
    start = round((resized - crop) / 2)
    return start * length / resized, (start + crop) * length / resized
