"""Settle a run's preprocessing: from its options, then from the paper or from the data."""

import dataclasses
import statistics

import numpy as np

from tide_jax.config.data import DataConfig
from tide_jax.config.user_code import is_code
from tide_jax.data.augmentation import Augmentation
from tide_jax.data.catalogue import IMAGENET, NAMED_SETS
from tide_jax.data.images import BrokenImageError
from tide_jax.data.info import DataInfo
from tide_jax.data.preprocessing import prepare
from tide_jax.data.sampling import sample_images
from tide_jax.data.sources import Source
from tide_jax.errors import TideError

_SAMPLE_SIZE = 512
_LARGEST_THUMBNAIL = 64  # Larger inputs are treated as ImageNet's are.


def describe(config: DataConfig) -> DataInfo:
    """Return the info of a named set, touching neither its files nor the network."""
    config.validate()
    if config.name not in NAMED_SETS:
        raise TideError(
            f"Only the data can tell the classes and image size of data.name={config.name}. "
            f"Without data, use one of {', '.join(NAMED_SETS)}."
        )
    return NAMED_SETS[config.name].info.reshaped(config.image_size, config.channels)


def measure(train: Source, class_names: tuple[str, ...], config: DataConfig) -> DataInfo:
    """Take the size, channels and normalisation from a sample of the training images."""
    sides, colour = [], False
    for image in sample_images(train, _SAMPLE_SIZE):
        sides.append(min(image.shape[:2]))
        colour = colour or bool((image != image[..., :1]).any())
    if not sides:
        try:
            train[0]
        except BrokenImageError as error:
            raise TideError(f"{error}\nNor could any other image that was tried be read.") from None

    size = config.image_size or min(statistics.median_low(sides), IMAGENET.info.image_size)
    info = IMAGENET.info.reshaped(size, config.channels or (3 if colour else 1))
    if size <= _LARGEST_THUMBNAIL:
        info = dataclasses.replace(info, resize=size)

    inputs = (prepare(image, info) / 255 for image in sample_images(train, _SAMPLE_SIZE))
    mean, square = np.mean([(x.mean((0, 1)), (x * x).mean((0, 1))) for x in inputs], axis=0)
    std = np.sqrt(np.maximum(square - mean**2, 1 / 255**2))  # A constant channel stays finite.
    return dataclasses.replace(
        info,
        class_names=class_names,
        mean=tuple(mean.round(4).tolist()),
        std=tuple(std.round(4).tolist()),
    )


def choose_augmentation(config: DataConfig, info: DataInfo) -> Augmentation:
    """Return the set's usual augmentation, changed by the options that are set."""
    if config.name in NAMED_SETS:
        usual = NAMED_SETS[config.name].augmentation
    elif info.image_size > _LARGEST_THUMBNAIL and not is_code(config.name):
        usual = IMAGENET.augmentation
    else:
        usual = Augmentation()
    options = {name: getattr(config, name) for name in vars(usual)}
    return dataclasses.replace(usual, **{k: v for k, v in options.items() if v is not None})
