"""IDX files, plain or gzipped: the published form of MNIST and its relatives."""

import contextlib
import glob
import io
import lzma
import math
import re
import struct
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from tide_jax.data.formats.arrays import array_split
from tide_jax.data.formats.names import split_named
from tide_jax.data.formats.stored import Hints, Split, SplitReader, StoredSet, labelled_arrays
from tide_jax.data.pictures.files import other_files
from tide_jax.data.sources import Source
from tide_jax.data.storage.archives import check_growth
from tide_jax.data.storage.compressed import open_compressed
from tide_jax.errors import TideError
from tide_jax.text import read_text

_IMAGES = re.compile(r"(?P<set>.*?)(?P<split>train|t10k|test)-images.idx3-ubyte(\.gz|\.xz)?")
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
            splits[split_named(match["split"])] = _relative(path, prefix, match["split"], hints)
    return {name: split for name, split in splits.items() if split}


def read_idx(path: Path, rank: int) -> np.ndarray:
    """Read an array of bytes or integers. The file may be compressed."""
    try:
        with open_compressed(path) as file:
            magic, *shape = struct.unpack(f">{1 + rank}I", file.read(4 * (1 + rank)))
            if magic - rank not in _TYPES:
                raise TideError(f"{path} is not the IDX file that its name says. Get a fresh copy.")
            dtype, count, body = np.dtype(_TYPES[magic - rank]), math.prod(shape), bytearray()
            if not isinstance(file, io.BufferedReader):
                check_growth(path, count * dtype.itemsize)
            while len(body) <= count * dtype.itemsize and (block := file.read(2**20)):
                body += block
    except (OSError, EOFError, zlib.error, lzma.LZMAError, struct.error, MemoryError) as error:
        raise TideError(f"{path} is cut short or damaged ({error}). Get a fresh copy.") from None
    if not count or len(body) != count * dtype.itemsize:
        raise TideError(
            f"{path} is cut short or damaged: it has {len(body) // dtype.itemsize:,} of "
            f"{count:,} values. Get a fresh copy."
        )
    return np.frombuffer(body, dtype).reshape(shape)


def _relative(images: Path, prefix: str, split: str, hints: Hints) -> Split | None:
    """EMNIST stores its pictures transposed, and QMNIST has more columns after the label."""
    folder, stem = images.parent, glob.escape(f"{prefix}{split}-labels")
    if path := _find_file(folder, f"{stem}?idx1-ubyte"):
        labels = read_idx(path, 1)
    elif path := _find_file(folder, f"{stem}?idx2-int"):
        labels = read_idx(path, 2)[:, 0]
    else:
        raise TideError(f"{folder} lacks {prefix}{split}-labels-idx1-ubyte. Put it there.")
    hints = hints._replace(kind="pictures")
    if (mapping := folder / f"{prefix}mapping.txt").is_file():
        with contextlib.suppress(ValueError, IndexError, KeyError, OverflowError):
            rows = [line.split() for line in read_text(mapping).splitlines() if line.strip()]
            characters = {int(row[0]): chr(int(row[1])) for row in rows}
            labels = np.array([characters[label] for label in labels.tolist()])
            hints = hints._replace(known=(*hints.known, *characters.values()))  # Even "?" is one.

    def pictures() -> np.ndarray:
        stored = read_idx(images, 3)
        return (stored.swapaxes(1, 2) if "emnist" in prefix.lower() else stored)[..., None]

    return array_split(pictures, labels, path, hints)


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
