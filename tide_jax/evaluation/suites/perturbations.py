"""Seeded changes to a preprocessed image. Each is a picklable `Transform`."""

import dataclasses
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from tide_jax.data.pictures.decoding import Pixels, rotated
from tide_jax.errors import TideError

ALEXNET_ERRORS = {
    "gaussian_noise": 0.886428,
    "shot_noise": 0.894468,
    "impulse_noise": 0.922640,
    "defocus_blur": 0.819880,
    "glass_blur": 0.826268,
    "motion_blur": 0.785948,
    "zoom_blur": 0.798360,
    "snow": 0.866816,
    "frost": 0.826572,
    "fog": 0.819324,
    "brightness": 0.564592,
    "contrast": 0.853204,
    "elastic_transform": 0.646056,
    "pixelate": 0.717840,
    "jpeg_compression": 0.606500,
}
"""AlexNet's mean error on each corruption of ImageNet-C."""

CORRUPTIONS = tuple(ALEXNET_ERRORS)
PUBLISHED = (*CORRUPTIONS, "speckle_noise", "gaussian_blur", "spatter", "saturate")
"""ImageNet-C and CIFAR-C have four more, which are no part of mCE."""

_LEAST_SIDE = 32  # The library refuses smaller images.
_OWN_GENERATOR = ("impulse_noise", "glass_blur")  # The others draw from NumPy's global one.


@dataclasses.dataclass(frozen=True)
class Corruption:
    """One of ImageNet-C's corruptions. The random numbers follow from the example's index."""

    name: str
    severity: int

    def __post_init__(self) -> None:
        _import_corrupt()

    def __call__(self, image: Pixels, index: int) -> Pixels:
        seed = zlib.crc32(f"{self.name}/{self.severity}/{index}".encode())
        options = {"seed": seed} if self.name in _OWN_GENERATOR else {}
        height, width, channels = image.shape
        margin = max(0, _LEAST_SIDE - min(height, width) + 1) // 2
        padded = np.pad(image, [(margin, margin), (margin, margin), (0, 0)], mode="edge")
        users_state = np.random.get_state()
        try:
            np.random.seed(seed)
            rgb = _import_corrupt()(padded, self.severity, self.name, **options)
        finally:
            np.random.set_state(users_state)
        rgb = rgb[margin : margin + height, margin : margin + width]
        return rgb if channels == 3 else rgb[..., 1:2]  # A mean of channels would weaken noise.


def flip(image: Pixels, _index: int) -> Pixels:
    """Mirror left and right."""
    return image[:, ::-1]


def rotation(image: Pixels, _index: int) -> Pixels:
    """Turn 15° anticlockwise, with black corners."""
    return rotated(image, 15)


def _import_corrupt() -> Callable[..., Any]:
    try:
        from imagecorruptions import corrupt
    except ImportError as error:
        raise TideError(
            f"The corruptions need an optional package, which does not import ({error}).\n"
            "In the project's folder, run: pip install '.[corruptions]'"
        ) from error
    return corrupt
