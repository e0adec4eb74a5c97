"""IDX files, plain or gzipped: the published form of MNIST and Fashion-MNIST."""

import gzip
import math
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tide_jax.data.formats.stored import SplitReader, StoredSet, labelled_arrays
from tide_jax.data.sources import Source
from tide_jax.errors import TideError


def find(folder: Path, stored_names: tuple[str, ...]) -> StoredSet | None:
    """Recognise a folder of IDX files, whose labels follow `stored_names`."""
    train, test = (_find_split(folder, prefix, stored_names) for prefix in ("train", "t10k"))
    return StoredSet(folder, stored_names, train, test) if train or test else None


def read_idx(path: Path, rank: int) -> NDArray[np.uint8]:
    """Read an array of bytes. Content decides on gunzipping: browsers unpack and keep the name."""
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        magic, *shape = struct.unpack_from(f">{1 + rank}I", content)
    except (OSError, EOFError, zlib.error, struct.error) as error:
        raise TideError(f"{path} is cut short or damaged ({error}). Get a fresh copy.") from None
    if magic != 0x800 + rank:
        raise TideError(f"{path} is not the IDX file that its name says. Get a fresh copy.")
    values = np.frombuffer(content, np.uint8, offset=4 * (1 + rank))
    if values.size != math.prod(shape):
        raise TideError(
            f"{path} is cut short or damaged: it has {values.size:,} of {math.prod(shape):,} "
            "values. Get a fresh copy."
        )
    return values.reshape(shape)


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
    paths = (path for suffix in ("", ".gz") for path in folder.glob(pattern + suffix))
    return next((path for path in paths if path.is_file()), None)
