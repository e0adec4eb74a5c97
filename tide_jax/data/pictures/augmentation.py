"""The random changes that training makes to an image, as torchvision defines them."""

import dataclasses
import math
from random import Random

import numpy as np
from numpy.typing import ArrayLike

from tide_jax.data.pictures.decoding import Pixels, resized, rotated
from tide_jax.data.pictures.spec import PictureSpec, in_model_colours, prepare

_WIDEST = 4 / 3
_CROP_ATTEMPTS = 10


@dataclasses.dataclass(frozen=True)
class Augmentation:
    """The steps, in the order they run. `DataConfig` documents the fields."""

    random_resized_crop: bool = False
    min_crop_area: float = 0.08
    crop_padding: int = 0
    flip: bool = False
    cutout: int = 0
    rotation: float = 0.0

    def apply(self, image: Pixels, info: PictureSpec, key: str) -> Pixels:
        """Return a model input, whose randomness follows from `key` alone."""
        if self == Augmentation():
            return prepare(image, info)
        random = Random(key)
        if self.random_resized_crop:
            whole = in_model_colours(image, info) if info.fit == "crop" else prepare(image, info)
            crop = _random_crop(whole, self.min_crop_area, random)
            image = resized(crop, (info.image_size, info.image_size))
        else:
            image = prepare(image, info)
        fill = info.mean_colour if info.deep else 0
        if self.crop_padding:
            image = _random_shift(image, self.crop_padding, fill, random)
        if self.flip and random.random() < 0.5:
            image = image.take(np.arange(info.image_size)[::-1], axis=1)  # Faster than a view.
        if self.cutout:
            image = _cut_out(image, self.cutout, info.mean_colour, random)
        if self.rotation:
            image = rotated(image, random.uniform(-self.rotation, self.rotation), fill)
        return image


def _random_crop(image: Pixels, min_area: float, random: Random) -> Pixels:
    """The crop of `RandomResizedCrop`: uniform in area, log-uniform in aspect ratio."""
    height, width = image.shape[:2]
    for _ in range(_CROP_ATTEMPTS):
        area = height * width * random.uniform(min_area, 1)
        ratio = _WIDEST ** random.uniform(-1, 1)
        rows, columns = round(math.sqrt(area / ratio)), round(math.sqrt(area * ratio))
        if 0 < rows <= height and 0 < columns <= width:
            top, left = random.randint(0, height - rows), random.randint(0, width - columns)
            break
    else:
        rows, columns = min(height, round(width * _WIDEST)), min(width, round(height * _WIDEST))
        top, left = (height - rows) // 2, (width - columns) // 2
    return image[top : top + rows, left : left + columns]


def _random_shift(image: Pixels, padding: int, fill: ArrayLike, random: Random) -> Pixels:
    """`RandomCrop(size, padding)`: pad, then crop back to size."""
    size, _, channels = image.shape
    padded = np.full((size + 2 * padding, size + 2 * padding, channels), fill, image.dtype)
    padded[padding:-padding, padding:-padding] = image
    top, left = random.randint(0, 2 * padding), random.randint(0, 2 * padding)
    return padded[top : top + size, left : left + size]


def _cut_out(image: Pixels, side: int, mean: ArrayLike, random: Random) -> Pixels:
    """Cutout: a square, centred on any pixel, takes the colour that normalises to zero."""
    top, left = (random.randrange(len(image)) - side // 2 for _ in range(2))
    image = image.copy()
    image[max(top, 0) : top + side, max(left, 0) : left + side] = mean
    return image
