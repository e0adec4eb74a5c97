"""IDX files, plain or gzipped: the published form of MNIST and its relatives."""

import contextlib
import glob
import gzip
import lzma
import math
import re
import struct
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from tide_jax.data.files import other_files
from tide_jax.data.formats.arrays import array_split
from tide_jax.data.formats.names import split_named
from tide_jax.data.formats.stored import Hints, Split, SplitReader, StoredSet, labelled_arrays
from tide_jax.data.sources import Source
from tide_jax.errors import TideError
from tide_jax.text import read_text

_IMAGES = re.compile(r"(?P<set>.*?)(?P<split>train|t10k|test)-images.idx3-ubyte(\.gz|\.xz)?")
_PACKINGS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_TYPES = {0x800: "u1", 0xC00: ">i4"}


def find(folder: Path, stored_names: tuple[str, ...]) -> StoredSet | None:
    """Recognise a folder of IDX files, whose labels follow `stored_names`."""
    train, test = (_find_split(folder, prefix, stored_names) for prefix in ("train", "t10k"))
    return StoredSet(folder, stored_names, train, test, "IDX files") if train or test else None


def recognises(path: Path) -> bool:
    """Say whether a file is named as the pictures of an MNIST relative are."""
    return bool(_IMAGES.fullmatch(path.name))


def find_splits(files: Mapping[Path, str], hints: Hints) -> dict[str, Split]:
    """Pair each file of pictures with its labels. One file stands for its whole set."""
    sets = {_IMAGES.sub(r"\g<set>", path.name) for path in files}
    if len(sets) > 1:
        raise TideError(
            f"{next(iter(files)).parent} holds several sets: {', '.join(sorted(sets))}\n"
            "Set data.dir to the file of one set's training pictures."
        )
    [prefix], folders, splits = sets, dict.fromkeys(path.parent for path in files), {}
    for path in (path for folder in folders for path in other_files(folder)):
        if (match := _IMAGES.fullmatch(path.name)) and match["set"] == prefix:
            splits[split_named(match["split"])] = _relative(path, prefix, match["split"])
    return splits


def read_idx(path: Path, rank: int) -> np.ndarray:
    """Read an array of bytes or integers. Content decides on unpacking: browsers keep the name."""
    try:
        content = path.read_bytes()
        for start, decompress in _PACKINGS.items():
            content = decompress(content) if content.startswith(start) else content
        magic, *shape = struct.unpack_from(f">{1 + rank}I", content)
        if magic - rank not in _TYPES:
            raise TideError(f"{path} is not the IDX file that its name says. Get a fresh copy.")
    except (OSError, EOFError, zlib.error, lzma.LZMAError, struct.error) as error:
        raise TideError(f"{path} is cut short or damaged ({error}). Get a fresh copy.") from None
    body, dtype = memoryview(content)[4 * (1 + rank) :], np.dtype(_TYPES[magic - rank])
    if len(body) != math.prod(shape) * dtype.itemsize:
        raise TideError(
            f"{path} is cut short or damaged: it has {len(body) // dtype.itemsize:,} of "
            f"{math.prod(shape):,} values. Get a fresh copy."
        )
    return np.frombuffer(body, dtype).reshape(shape)


def _relative(images: Path, prefix: str, split: str) -> Split:
    """EMNIST stores its pictures transposed, and QMNIST has more columns after the label."""
    folder, stem = images.parent, glob.escape(f"{prefix}{split}-labels")
    if path := _find_file(folder, f"{stem}?idx1-ubyte"):
        labels = read_idx(path, 1)
    elif path := _find_file(folder, f"{stem}?idx2-int"):
        labels = read_idx(path, 2)[:, 0]
    else:
        raise TideError(f"{folder} lacks {prefix}{split}-labels-idx1-ubyte. Put it there.")
    if (mapping := folder / f"{prefix}mapping.txt").is_file():
        rows = [line.split() for line in read_text(mapping).splitlines() if line.strip()]
        with contextlib.suppress(ValueError, IndexError, KeyError):
            characters = {int(row[0]): chr(int(row[1])) for row in rows}
            labels = np.array([characters[label] for label in labels.tolist()])

    def pictures() -> np.ndarray:
        stored = read_idx(images, 3)
        return (stored.swapaxes(1, 2) if "emnist" in prefix.lower() else stored)[..., None]

    return array_split(pictures, labels, path)


def _find_split(folder: Path, prefix: str, stored_names: tuple[str, ...]) -> SplitReader | None:
    images = _find_file(folder, f"{prefix}-images?idx3-ubyte")
    labels = _find_file(folder, f"{prefix}-labels?idx1-ubyte")
    if not images and not labels:
        return None

    def read(class_names: Sequence[str]) -> Source:
        if not images or not labels:
            missing = f"{prefix}-labels-idx1-ubyte" if images else f"{prefix}-images-idx3-ubyte"
            raise TideError(f"{folder} lacks {missing}. Put it there, plain or gzipped.")
        pixels = read_idx(images, 3)[..., None]
        return labelled_arrays(pixels, read_idx(labels, 1), stored_names, class_names, labels)

    return read


def _find_file(folder: Path, pattern: str) -> Path | None:
    paths = (path for suffix in ("", ".gz", ".xz") for path in folder.glob(pattern + suffix))
    return next((path for path in paths if path.is_file()), None)
