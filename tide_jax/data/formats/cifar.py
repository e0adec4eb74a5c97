"""CIFAR-10 and CIFAR-100 in their binary and Python versions, packed or not."""

import functools
import itertools
import lzma
import re
import tarfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tide_jax.data.formats.stored import SplitReader, StoredSet, labelled_arrays
from tide_jax.data.sources import Indices, Source
from tide_jax.data.storage.archives import check_growth
from tide_jax.data.storage.compressed import open_tar
from tide_jax.errors import TideError
from tide_jax.runtime.pickles import Inert, read_pickle

_SHAPE = (3, 32, 32)
_IMAGE_BYTES = 3 * 32 * 32
# The training files and the test files, by number of classes. The binary version adds `.bin`.
_FILES = {
    10: ([f"data_batch_{number}" for number in range(1, 6)], ["test_batch"]),
    100: (["train"], ["test"]),
}
_MOST_KEYS = 20
_DAMAGE = (tarfile.TarError, OSError, EOFError, ValueError, LookupError, zlib.error, lzma.LZMAError)
_ARRAY_CALLS = re.compile(
    r"numpy\.(dtype|_?core\.(multiarray\._reconstruct|numeric\._frombuffer))|_codecs\.encode"
)


def find(path: Path, stored_names: tuple[str, ...]) -> StoredSet | None:
    """Recognise an archive, a folder that holds one, or an unpacked one."""
    train, test = _FILES[len(stored_names)]
    names = [stem + suffix for stem in train + test for suffix in ("", ".bin")]
    files = {name: path / name for name in names if (path / name).is_file()}
    archives = [path] if path.is_file() else sorted(path.glob(f"cifar-{len(stored_names)}-*.t*"))
    archives = [archive for archive in archives if _is_published(archive)]
    if not files and not archives:
        return None
    place = path if files else archives[0]

    @functools.cache
    def contents() -> dict[str, bytes]:
        return {name: file.read_bytes() for name, file in files.items()} or _unpack(place, names)

    def reader(stems: list[str]) -> SplitReader:
        def read(class_names: Sequence[str]) -> Source:
            parts = [_parse(contents(), stem, len(stored_names), place) for stem in stems]
            planes, labels = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
            images = np.ascontiguousarray(planes.transpose(0, 2, 3, 1))
            return labelled_arrays(images, labels, stored_names, class_names, place)

        return read

    return StoredSet(place, stored_names, reader(train), reader(test), "CIFAR batches")


def _is_published(archive: Path) -> bool:
    """Tell the published archives, whose folder is named for them, from any other file."""
    try:
        with open_tar(archive) as tar:
            names = [member.name for member in itertools.islice(tar, 3)]
    except _DAMAGE:
        return ".t" in archive.name  # Reading it will name the damage.
    return any(re.search(r"cifar-10-batches-|cifar-100-(py|bin)|_batch", name) for name in names)


def _unpack(archive: Path, names: list[str]) -> dict[str, bytes]:
    contents, size = {}, 0
    try:
        with open_tar(archive) as tar:
            for member in tar:
                size += member.size
                check_growth(archive, size)
                name = PurePosixPath(member.name).name
                if name in names and member.isfile() and (file := tar.extractfile(member)):
                    contents[name] = file.read()
            # Only the end of the stream has the checksum.
            while tar.fileobj.read(2**20):
                pass
    except TideError:
        raise
    except _DAMAGE:
        raise TideError(
            f"{archive} is cut short, damaged or not a tar archive. Get a fresh copy."
        ) from None
    return contents


def _parse(
    contents: dict[str, bytes], stem: str, class_count: int, place: Path
) -> tuple[NDArray[np.uint8], Indices]:
    name = stem if stem in contents else f"{stem}.bin"
    if name not in contents:
        raise TideError(
            f"{place} lacks {stem} (or {name}) of CIFAR-{class_count}. Check data.name, or get a "
            "fresh copy."
        )
    try:
        if name.endswith(".bin"):
            label_bytes = 1 if class_count == 10 else 2  # CIFAR-100: coarse label, fine label.
            rows = np.frombuffer(contents[name], np.uint8).reshape(-1, label_bytes + _IMAGE_BYTES)
            pixels, labels = rows[:, label_bytes:], rows[:, label_bytes - 1]
        else:
            pixels, labels = _unpickle(
                contents[name], "labels" if class_count == 10 else "fine_labels"
            )
        if not len(labels):
            raise ValueError("no images")
        return pixels.reshape(len(labels), *_SHAPE), labels.astype(int)
    except (ValueError, TypeError) as error:
        raise TideError(
            f"{name} in {place} is cut short or damaged ({str(error)[:200]}). Get a fresh copy."
        ) from None


def _unpickle(content: bytes, label_key: str) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Return the pixels and the labels of a batch of the Python version."""
    batch = read_pickle(content, _only_arrays)
    if not isinstance(batch, dict):
        raise ValueError("it is no batch")
    named = {_bytes(key): x for key, x in itertools.islice(batch.items(), _MOST_KEYS)}
    pixels, labels = (_numbers(named.get(key.encode()), key) for key in ("data", label_key))
    return pixels, labels.reshape(-1)


def _only_arrays(name: str, arguments: tuple[Any, ...]) -> Inert:
    if not _ARRAY_CALLS.fullmatch(name):
        raise ValueError(f"it would call {name or 'an object'}")
    return Inert(name, arguments)


def _numbers(stored: Any, key: str) -> NDArray[np.uint8]:
    """Build an array from its bytes. NumPy would trust a pickle's word for what they are."""
    match stored:
        case list() if all(type(x) is int and 0 <= x < 256 for x in stored):
            return np.array(stored, np.uint8)
        case Inert(attributes=(1, tuple(shape), dtype, fortran, content)):
            order = "F" if fortran else "C"
        case Inert(arguments=(content, dtype, tuple(shape), "C" | "F" as order)):
            pass
        case _:
            raise ValueError(f"its {key!r} is no array of numbers")
    values = np.frombuffer(_bytes(content), _numeric_type(dtype))
    if not all(type(x) is int and 0 <= x <= values.size for x in shape):
        raise ValueError(f"its {key!r} lacks some of its numbers")
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.uint8, copy=False)
        if not np.array_equal(whole, values):
            raise ValueError(f"its {key!r} has other numbers than 0 to 255")
    return whole.reshape(shape, order="F" if order == "F" else "C")


def _numeric_type(stored: Any) -> np.dtype:
    match stored:
        case Inert(name="numpy.dtype", arguments=(str(code), *_), attributes=(_, str(order), *_)):
            if re.fullmatch(r"[<>|=]([iu][1248]|f[248])", order + code):
                return np.dtype(order + code)
    raise ValueError("it has an array that is not of plain numbers")


def _bytes(stored: Any) -> bytes:
    match stored:
        case bytes() | bytearray():
            return bytes(stored)
        case str(text) | Inert(name="_codecs.encode", arguments=(str(text), "latin1")):
            return text.encode("latin1")
    raise ValueError("it has something else where bytes belong")
