"""Pictures and labels in NumPy's files, and what any set in arrays comes down to."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.data.formats import numpy_files
from tide_jax.data.formats.label_values import name_labels
from tide_jax.data.formats.names import split_named, words
from tide_jax.data.formats.not_pictures import AS_SERIES, check_pictures
from tide_jax.data.formats.numpy_files import Stored, list_keys
from tide_jax.data.formats.stored import NO_HINTS, Hints, Split
from tide_jax.data.labels.matching import in_order, match_classes
from tide_jax.data.labels.rule import from_one_hot
from tide_jax.data.pictures.decoding import AS_STORED, Reading
from tide_jax.data.pictures.deep import to_8_bits
from tide_jax.data.sources import ArraySource, Source
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

_LABEL_WORDS = {"y", "label", "labels", "target", "targets", "classes"}
_PICTURE_WORDS = {"image", "images", "img", "imgs"}
_INPUT_WORDS = {*_PICTURE_WORDS, "x", "data", "inputs", "features"}


class PictureArray(ArraySource):
    """Pictures of any type. An 8-bit model gets them all on one scale."""

    reading: Reading = AS_STORED

    def read_as(self, reading: Reading) -> Source:
        if reading.deep is False and self.inputs.dtype != np.uint8:
            if self.inputs.shape[-1] not in (1, 3):
                raise TideError(f"The pictures have {self.inputs.shape[-1]} bands, not 1 or 3.")
            return ArraySource(to_8_bits(self.inputs), self.labels)
        if reading.deep and self.inputs.dtype == np.uint8:  # A split of a deep set may be dark.
            return ArraySource(self.inputs.astype(np.float32), self.labels)
        return self

    def key(self, index: int) -> bytes:
        return self.inputs[index].tobytes()


def array_split(
    load_images: Callable[[], np.ndarray],
    labels: np.ndarray,
    place: object,
    hints: Hints = NO_HINTS,
    lines: Sequence[int] = (),
) -> Split | None:
    """Return the split of pictures, which are loaded when they are read, with these labels.

    A picture whose label is missing is left out, and so is a split in which all are.
    """
    classes = name_labels(_as_labels(labels, place), hints, place, lines)
    rows = np.flatnonzero([name is not None for name in classes])
    names = in_order(name for name in classes if name is not None)
    if set(names) <= {"-1"}:
        warn(f"{place} has no labels, so its split is not used.")
        return None

    def read(class_names: Sequence[str]) -> Source:
        images = as_pictures(load_images(), place, hints)
        if len(images) != len(classes):
            raise TideError(f"{place} has {len(classes)} labels for {len(images)} images.")
        numbers = dict(zip(names, match_classes(names, class_names, place).tolist(), strict=True))
        kept = np.array([numbers[name] for name in classes if name is not None])
        return PictureArray(images if len(rows) == len(images) else images[rows], kept)

    return Split(names, read)


def recognises(path: Path) -> bool:
    """Say whether a file is named as NumPy's are."""
    return path.suffix.lower() in (".npy", ".npz")


def find_splits(files: Mapping[Path, str], hints: Hints) -> dict[str, Split]:
    """Pair pictures with labels by the words in the arrays' keys, or else in the files' names."""
    found: dict[tuple[str, str], list[Stored]] = {}
    for path, name in files.items():
        for key in list_keys(path):
            if role := _role(key) or _role(name):
                split = split_named(key) or split_named(name) or "train"
                found.setdefault((split, role), []).append((path, key))
    pairs = {
        split: (_only(found[split, "images"]), _only(labels))
        for (split, role), labels in found.items()
        if role == "labels" and (split, "images") in found
    }
    if not pairs and len(files) <= 4:
        arrays = [f"{path.name} {key}".strip() for path in files for key in list_keys(path)]
        raise TideError(
            f"Cannot tell the pictures from the labels among {', '.join(arrays)}.\n"
            f"Call the arrays or their files x_train, y_train, x_test and y_test.\n{AS_SERIES}"
        )
    splits = {
        name: _split(images, labels, files[images[0]], hints)
        for name, (images, labels) in pairs.items()
    }
    return {name: split for name, split in splits.items() if split}


def _split(images: Stored, labels: Stored, name: str, hints: Hints) -> Split | None:
    if _PICTURE_WORDS.intersection(words(images[1] or name)):
        hints = hints._replace(kind="pictures")
    count, values = numpy_files.read_shape(images)[:1], numpy_files.load(labels)
    if values.shape[:1] != count and values.shape[-1:] == count:  # MATLAB has the examples last.
        values = values.T
    place = images[0] if images[0] == labels[0] else f"{images[0]} with {labels[0].name}"
    return array_split(functools.partial(numpy_files.load, images), values, place, hints)


def _role(name: str) -> str:
    found = words(name)
    if _LABEL_WORDS.intersection(found):
        return "labels"
    return "images" if _INPUT_WORDS.intersection(found) else ""


def _only(arrays: list[Stored]) -> Stored:
    if len(arrays) > 1:
        first, second = (f"{path} {key}".strip() for path, key in arrays[:2])
        raise TideError(f"{first} and {second} play the same part. Set data.dir to one set.")
    return arrays[0]


def _as_labels(labels: np.ndarray, place: object) -> list[Any]:
    """Return a label for each picture: from a column, or from one-hot rows in any shape."""
    shape = labels.shape
    labels = labels.squeeze(tuple(axis for axis in range(1, labels.ndim) if shape[axis] == 1))
    if labels.ndim == 2 and (places := from_one_hot(labels)) is not None:
        return [None if place < 0 else place for place in places.tolist()]
    if labels.ndim != 1 or not labels.size or labels.dtype.kind not in "biufSUO":
        raise TideError(
            f"The labels in {place} are {labels.dtype} of shape {shape}, and not one class "
            "for each picture. For several labels, use tide_jax.tasks.from_arrays."
        )
    return (labels.astype(int) if labels.dtype == bool else labels).tolist()


def as_pictures(array: np.ndarray, place: object, hints: Hints) -> np.ndarray:
    """Return (count, height, width, channels): as uint8 if they are 8-bit pixels, else float32."""
    shape = array.shape
    if array.dtype.kind not in "biuf" or not array.size:
        raise TideError(f"{place} has {array.dtype} of shape {shape}, where pictures should be.")
    if array.ndim == 2:
        for channels in (1, 3):
            if (side := math.isqrt(array.shape[1] // channels)) ** 2 * channels == array.shape[1]:
                array = array.reshape(-1, side, side, channels)
                break
    if array.ndim == 3:
        array = array[..., None]
    if array.ndim != 4:
        raise TideError(
            f"{place} seems to hold series or features: its shape is {shape}, which is that of no "
            f"square or two-dimensional pictures.\n{AS_SERIES}"
        )
    if array.shape[1] < array.shape[3] and array.shape[1] < array.shape[2]:
        array = np.moveaxis(array, 1, -1)
    is_8_bit = array.dtype.kind in "iub" and array.shape[-1] in (1, 3) and array.min() >= 0
    is_8_bit = is_8_bit and (array.dtype.itemsize == 1 or array.max() <= 255)
    try:
        pictures = np.ascontiguousarray(array, np.uint8 if is_8_bit else np.float32)
    except MemoryError:
        raise numpy_files.too_large(place, shape) from None
    check_pictures(pictures, shape, place, hints)
    return pictures
