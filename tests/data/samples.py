"""Small pictures and data sets for the tests."""

import gzip
import struct

import numpy as np
from PIL import Image

from tide_jax.config.data import DataConfig
from tide_jax.data import ArraySource, PictureSpec
from tide_jax.tasks import open_dataset


def plain_info(size=8, channels=3, class_names=("a", "b"), resize=None):
    mean, std = (0.4,) * channels, (0.2,) * channels
    return PictureSpec(tuple(class_names), size, channels, mean, std, resize or size)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).integers(0, 256, shape, np.uint8)


def numbered_source(count):
    """Random images, each labelled with its index."""
    return ArraySource(noise(count, 8, 8, 3), np.arange(count))


def save(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, "PNG")
    return path


def write_classes(folder, shades, count=2, size=8):
    """Write a folder for each class, whose pictures have the class's shade of grey."""
    for name, shade in shades.items():
        for number in range(count):
            save(folder / name / f"{number}.png", np.full((size, size), shade, np.uint8))
    return folder


def labels_by_shade(source):
    return {int(image[0, 0, 0]): label for image, label in source}


def write_idx(folder, images, labels, *, gzipped=False, suffix=""):
    """Write both splits as MNIST's page specifies. The test split is the first three examples."""
    folder.mkdir(parents=True, exist_ok=True)
    for prefix, count in (("train", len(labels)), ("t10k", 3)):
        files = {
            "images-idx3": struct.pack(">4i", 2051, count, 28, 28) + images[:count].tobytes(),
            "labels-idx1": struct.pack(">2i", 2049, count) + bytes(labels[:count]),
        }
        for kind, content in files.items():
            path = folder / f"{prefix}-{kind}-ubyte{suffix}"
            path.write_bytes(gzip.compress(content) if gzipped else content)
    return folder


def assert_holds(source, images, labels):
    assert [label for _, label in source] == list(labels)
    np.testing.assert_array_equal([image for image, _ in source], images)


def folder_config(folder, **options):
    return DataConfig(**{"name": "folder", "dir": str(folder), **options})


def open_folder(folder, **options):
    return open_dataset(folder_config(folder, **options))


def shades(source):
    return sorted(int(image[0, 0, 0]) for image, _ in source)
