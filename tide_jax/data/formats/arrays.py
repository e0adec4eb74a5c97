"""Pictures and labels in NumPy's files, and what any set in arrays comes down to."""

import functools
import math
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from tide_jax.data.deep_images import to_8_bits
from tide_jax.data.formats.names import split_named, words
from tide_jax.data.formats.stored import Hints, Split
from tide_jax.data.images import AS_STORED, Reading
from tide_jax.data.labels import in_order, match_classes
from tide_jax.data.sources import ArraySource, Source
from tide_jax.errors import TideError

_LABEL_WORDS = {"y", "label", "labels", "target", "targets", "classes"}
_IMAGE_WORDS = {"x", "image", "images", "img", "imgs", "data", "inputs", "features"}
_DAMAGE = (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error)

_Stored = tuple[Path, str]
"""A file, and the array's key if it is an .npz."""


class PictureArray(ArraySource):
    """Pictures of any type. An 8-bit model gets them all on one scale."""

    reading: Reading = AS_STORED

    def read_as(self, reading: Reading) -> Source:
        if reading.deep is False and self.images.dtype != np.uint8:
            if self.images.shape[-1] not in (1, 3):
                raise TideError(f"The pictures have {self.images.shape[-1]} bands, not 1 or 3.")
            return ArraySource(to_8_bits(self.images), self.labels)
        if reading.deep and self.images.dtype == np.uint8:  # A split of a deep set may be dark.
            return ArraySource(self.images.astype(np.float32), self.labels)
        return self

    def key(self, index: int) -> bytes:
        return self.images[index].tobytes()


def array_split(load_images: Callable[[], np.ndarray], labels: np.ndarray, place: object) -> Split:
    """Return the split of pictures, which are loaded when they are read, with these labels."""
    values, numbers = np.unique(_as_labels(labels, place), return_inverse=True)
    names = [str(value) for value in values.tolist()]

    def read(class_names: Sequence[str]) -> Source:
        images = _as_pictures(load_images(), place)
        if len(images) != len(numbers):
            raise TideError(f"{place} has {len(numbers)} labels for {len(images)} images.")
        return PictureArray(images, match_classes(names, class_names, place)[numbers])

    return Split(in_order(names), read)


def recognises(path: Path) -> bool:
    """Say whether a file is named as NumPy's are."""
    return path.suffix.lower() in (".npy", ".npz")


def find_splits(files: Mapping[Path, str], hints: Hints) -> dict[str, Split]:
    """Pair pictures with labels by the words in the arrays' keys, or else in the files' names."""
    found: dict[tuple[str, str], list[_Stored]] = {}
    for path, name in files.items():
        for key in _keys(path):
            if role := _role(key) or _role(name):
                split = split_named(key) or split_named(name) or "train"
                found.setdefault((split, role), []).append((path, key))
    pairs = {
        split: (_only(found[split, "images"]), _only(labels))
        for (split, role), labels in found.items()
        if role == "labels" and (split, "images") in found
    }
    if not pairs and len(files) <= 4:
        arrays = [f"{path.name} {key}".strip() for path in files for key in _keys(path)]
        raise TideError(
            f"Cannot tell the pictures from the labels among {', '.join(arrays)}.\n"
            "Call the arrays or their files x_train, y_train, x_test and y_test."
        )
    return {
        split: array_split(functools.partial(_load, images), _load(labels), labels[0])
        for split, (images, labels) in pairs.items()
    }


def _role(name: str) -> str:
    found = words(name)
    if _LABEL_WORDS.intersection(found):
        return "labels"
    return "images" if _IMAGE_WORDS.intersection(found) else ""


def _only(arrays: list[_Stored]) -> _Stored:
    if len(arrays) > 1:
        first, second = (f"{path} {key}".strip() for path, key in arrays[:2])
        raise TideError(f"{first} and {second} play the same part. Set data.dir to one set.")
    return arrays[0]


def _keys(path: Path) -> list[str]:
    if path.suffix.lower() == ".npy":
        return [""]
    try:
        with np.load(path) as arrays:
            return list(arrays)
    except _DAMAGE as error:
        raise TideError(f"{path} is cut short or damaged ({error}). Get a fresh copy.") from None


def _load(stored: _Stored) -> np.ndarray:
    path, key = stored
    try:
        if not key:
            return np.load(path)
        with np.load(path) as arrays:
            return arrays[key]
    except _DAMAGE as error:
        raise TideError(
            f"Cannot read {path} {key}: it is damaged, or holds Python objects ({error})."
        ) from None


def _as_labels(labels: np.ndarray, place: object) -> np.ndarray:
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    elif labels.ndim == 2 and np.isin(labels, (0, 1)).all() and (labels.sum(1) == 1).all():
        labels = labels.argmax(1)
    if labels.dtype.kind in "SU" and labels.ndim == 1:
        return labels.astype(str)
    if labels.ndim != 1 or not labels.size or (labels != np.floor(1.0 * labels)).any():
        raise TideError(
            f"The labels in {place} are {labels.dtype} of shape {labels.shape}, and not one class "
            "for each picture. For several labels, use tide_jax.tasks.from_arrays."
        )
    return labels.astype(int)


def _as_pictures(array: np.ndarray, place: object) -> np.ndarray:
    """Return (count, height, width, channels): as uint8 if they are 8-bit pixels, else float32."""
    if array.ndim == 2:
        for channels in (1, 3):
            if (side := math.isqrt(array.shape[1] // channels)) ** 2 * channels == array.shape[1]:
                array = array.reshape(-1, side, side, channels)
                break
    if array.ndim == 3:
        array = array[..., None]
    if array.ndim != 4 or array.dtype.kind not in "biuf":
        raise TideError(
            f"The arrays in {place} are {array.dtype} of shape {array.shape}, and no square or "
            "two-dimensional pictures. For other inputs, use tide_jax.tasks.from_arrays."
        )
    if array.shape[1] < array.shape[3] and array.shape[1] < array.shape[2]:
        array = np.moveaxis(array, 1, -1)
    is_8_bit = array.dtype.kind in "iub" and array.shape[-1] in (1, 3) and array.min() >= 0
    if is_8_bit and (array.dtype.itemsize == 1 or array.max() <= 255):
        return np.ascontiguousarray(array, np.uint8)
    return np.ascontiguousarray(array, np.float32)
