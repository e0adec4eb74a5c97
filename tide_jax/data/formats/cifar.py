"""CIFAR-10 and CIFAR-100 in their binary and Python versions, packed or not."""

import functools
import gzip
import io
import itertools
import pickle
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
from tide_jax.errors import TideError

_SHAPE = (3, 32, 32)
_IMAGE_BYTES = 3 * 32 * 32
# The training files and the test files, by number of classes. The binary version adds `.bin`.
_FILES = {
    10: ([f"data_batch_{number}" for number in range(1, 6)], ["test_batch"]),
    100: (["train"], ["test"]),
}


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
        with tarfile.open(archive) as tar:
            names = [member.name for member in itertools.islice(tar, 3)]
    except (tarfile.TarError, OSError, EOFError, zlib.error):
        return ".t" in archive.name  # Reading it will name the damage.
    return any(re.search(r"cifar-10-batches-|cifar-100-(py|bin)|_batch", name) for name in names)


def _unpack(archive: Path, names: list[str]) -> dict[str, bytes]:
    contents = {}
    try:
        with tarfile.open(archive) as tar:
            for member in tar:
                name = PurePosixPath(member.name).name
                if name in names and (file := tar.extractfile(member)):
                    contents[name] = file.read()
            if isinstance(tar.fileobj, gzip.GzipFile):
                tar.fileobj.read()  # Only the end of the stream has the checksum.
    except (tarfile.TarError, OSError, EOFError, zlib.error):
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
            batch = _ArrayUnpickler(io.BytesIO(contents[name]), encoding="latin1").load()
            batch = {k.decode() if isinstance(k, bytes) else k: v for k, v in batch.items()}
            pixels, labels = batch["data"], batch["labels" if class_count == 10 else "fine_labels"]
        if not len(labels):
            raise ValueError("no images")
        return np.asarray(pixels, np.uint8).reshape(len(labels), *_SHAPE), np.asarray(labels, int)
    except Exception as error:  # A damaged pickle can raise anything.
        raise TideError(
            f"{name} in {place} is cut short or damaged ({error}). Get a fresh copy."
        ) from None


class _ArrayUnpickler(pickle.Unpickler):
    """Builds arrays and plain values, and runs no other code."""

    _ALLOWED = frozenset(
        {
            ("numpy", "dtype"),
            ("numpy", "ndarray"),
            ("numpy._core.multiarray", "_reconstruct"),
            ("numpy._core.numeric", "_frombuffer"),
            ("_codecs", "encode"),
        }
    )

    def find_class(self, module: str, name: str) -> Any:
        module = module.replace("numpy.core", "numpy._core")
        if (module, name) not in self._ALLOWED:
            raise pickle.UnpicklingError(f"it would call {module}.{name}")
        return super().find_class(module, name)
