"""Settle a run's preprocessing: from its options, then from the paper or from the data."""

import dataclasses
import statistics
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tide_jax.config.data import DataConfig
from tide_jax.data.pictures.augmentation import Augmentation
from tide_jax.data.pictures.decoding import AS_STORED, BrokenImageError, Pixels, with_channels
from tide_jax.data.pictures.spec import PictureSpec, prepare
from tide_jax.data.sets.catalogue import IMAGENET, NAMED_SETS
from tide_jax.data.sources import Source
from tide_jax.data.splits.sampling import sample_images, sample_indices
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

_SAMPLE_SIZE = 512
_LARGEST_THUMBNAIL = 64  # Larger inputs are treated as ImageNet's are.
_GROUNDS = (255, 0, 128)
_VISIBLE = 40  # Grey levels between a drawing and its ground.
_LONG = 2.5


class _Look(NamedTuple):
    """What one picture says about its set."""

    shape: tuple[int, ...]
    deep: bool
    coloured: bool
    contrasts: list[float] | None
    """On each of `_GROUNDS`, if some of it is transparent."""


def describe(config: DataConfig) -> PictureSpec:
    """Return the spec of a named set, such as CIFAR-10, without its files or the network.

    Args:
        config: The `data` section of a config.
    """
    config.validate()
    if config.name not in NAMED_SETS:
        raise TideError(
            f"Only the data can tell the classes and image size of data.name={config.name}. "
            f"Without data, use one of {', '.join(NAMED_SETS)}."
        )
    return NAMED_SETS[config.name].info.reshaped(config)


def measure(train: Source, class_names: tuple[str, ...], config: DataConfig) -> PictureSpec:
    """Take the size, depth, channels, ground and scale from a sample of the training images."""
    stored = train.read_as(AS_STORED._replace(shrink=config.shrink))
    looks = [_look(image) for image in sample_images(stored, _SAMPLE_SIZE)]
    if not looks:
        try:
            looks = [_look(stored[0][0])]
        except BrokenImageError as error:
            raise TideError(f"{error}\nNor could any other image that was tried be read.") from None
    deep = _is_deep(looks, config)
    bands = sorted({look.shape[2] for look in looks if deep and look.deep})
    channels = max(bands, default=3 if any(look.coloured for look in looks) else 1)
    side = min if config.fit == "crop" else max
    usual = statistics.median_low(side(look.shape[:2]) for look in looks)
    size = config.image_size or min(usual, IMAGENET.pictures.image_size)
    info = PictureSpec(
        class_names,
        size,
        channels,
        mean=(0.0,) * channels,
        std=(1.0,) * channels,
        resize=size if size <= _LARGEST_THUMBNAIL else round(size * 256 / 224),
        deep=deep,
        ground=_best_ground([look.contrasts for look in looks if look.contrasts]),
        shrink=config.shrink,
    ).reshaped(config)
    _point_out_long_pictures(looks, config)
    source = train.read_as(info.reading)
    if bands[1:] and bands != [1, 3]:  # Reading a file with too few bands refuses it by name.
        for index in sample_indices(source, _SAMPLE_SIZE).tolist():
            source[index]
    return _with_scale(info, sample_images(source, _SAMPLE_SIZE))


def choose_augmentation(config: DataConfig, info: PictureSpec) -> Augmentation:
    """Return the set's usual augmentation, changed by the options that are set."""
    if config.name in NAMED_SETS:
        usual = NAMED_SETS[config.name].augmentation
    elif info.image_size > _LARGEST_THUMBNAIL and config.is_files:
        usual = IMAGENET.augmentation
    else:
        usual = Augmentation()
    options = {name: getattr(config, name) for name in vars(usual)}
    return dataclasses.replace(usual, **{k: v for k, v in options.items() if v is not None})


def _look(image: Pixels) -> _Look:
    if image.dtype != np.uint8:
        return _Look(image.shape, True, image.shape[2] > 1, None)
    colours, contrasts = image[..., : 3 if image.shape[2] > 2 else 1], None
    if image.shape[2] in (2, 4) and 0 < image[..., -1].mean() < 250:
        shades, alpha = colours.mean(-1, np.float32), image[..., -1].astype(np.float32)
        contrasts = [np.average(np.abs(shades - x), weights=alpha) for x in _GROUNDS]
    return _Look(image.shape, False, bool((colours != colours[..., :1]).any()), contrasts)


def _is_deep(looks: list[_Look], config: DataConfig) -> bool:
    count = sum(look.deep for look in looks)
    if config.deep and not count:
        raise TideError("data.deep=true, but the pictures have 8 bits. Leave it unset.")
    deep = 2 * count > len(looks) if config.deep is None else config.deep
    if config.deep is None and 0 < count < len(looks):
        fate = "The 8-bit ones count as broken" if deep else "Those are each scaled to 8 bits"
        warn(
            f"Of {len(looks)} pictures, {count} have over 8 bits or other bands than colours. "
            f"{fate}; data.deep={str(not deep).lower()} decides the other way."
        )
    return deep


def _best_ground(contrasts: list[list[float]]) -> int:
    """Return the first ground on which every drawing shows, or else the best for the faintest."""
    faintest = np.min(contrasts, axis=0) if contrasts else np.full(len(_GROUNDS), _VISIBLE)
    return _GROUNDS[int(faintest.clip(max=_VISIBLE).argmax())]


def _point_out_long_pictures(looks: list[_Look], config: DataConfig) -> None:
    long = [x.shape for x in looks if max(x.shape[:2]) >= _LONG * min(x.shape[:2])]
    if config.fit == "crop" and 10 * len(long) >= len(looks):
        warn(
            f"{len(long) / len(looks):.0%} of the pictures are long and thin, such as "
            f"{long[0][1]}×{long[0][0]}, and the centre crop drops most of each. "
            "data.fit=pad or data.fit=squash keeps all of it."
        )


def _with_scale(info: PictureSpec, images: Iterable[Pixels]) -> PictureSpec:
    """Add each channel's mean and deviation. A constant channel stays finite."""
    if info.deep:
        moments = np.array([_finite_moments(with_channels(x, info.channels)) for x in images])
        count, means, variances = moments.swapaxes(0, 1)
        weights = (count + 1e-9) / (count + 1e-9).sum(0)
        mean = (weights * means).sum(0)
        std = np.sqrt((weights * (variances + (means - mean) ** 2)).sum(0))
        std = np.where(std > 1e-7 * np.abs(mean), std, 1)
    else:
        unpadded = dataclasses.replace(info, fit="squash") if info.fit == "pad" else info
        inputs = (prepare(image, unpadded) / 255 for image in images)
        mean, square = np.mean([(x.mean((0, 1)), (x * x).mean((0, 1))) for x in inputs], axis=0)
        mean, std = mean.round(4), np.sqrt(np.maximum(square - mean**2, 1 / 255**2)).round(4)
    return dataclasses.replace(info, mean=tuple(mean.tolist()), std=tuple(std.tolist()))


def _finite_moments(image: Pixels) -> list[np.ndarray]:
    values = np.ma.masked_invalid(image.reshape(-1, image.shape[-1]).astype(np.float64))
    return [values.count(0), values.mean(0).filled(0), values.var(0).filled(0)]
