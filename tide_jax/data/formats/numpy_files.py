"""Loading the arrays of .npy and .npz files, once their headers show that they fit in memory."""

import contextlib
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from tide_jax.data.storage.archives import check_growth
from tide_jax.errors import TideError
from tide_jax.runtime.limits import usable_memory

Stored = tuple[Path, str]
"""A file, and the array's key if it is an .npz."""


def list_keys(path: Path) -> list[str]:
    """Return the keys of an .npz, or [""] for an .npy."""
    if path.suffix.lower() == ".npy":
        return [""]
    with _blaming(path), zipfile.ZipFile(path) as archive:
        return [x.removesuffix(".npy") for x in archive.namelist() if x.endswith(".npy")]


def read_shape(stored: Stored) -> tuple[int, ...]:
    """Return an array's shape from its header. Refuse one that is not to be loaded."""
    path, key = stored
    with _open(stored) as (file, size):
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        if is_first_version:
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
        needed = math.prod(shape) * max(dtype.itemsize, 1)
        if not dtype.hasobject and needed > size - file.tell():
            raise EOFError(f"it is too short for an array of shape {shape}")
    if dtype.hasobject:
        raise TideError(
            f"{f'{path} {key}'.strip()} holds Python objects, which are not safe to load. Save it "
            "as numbers or text, or load it yourself and use tide_jax.tasks.from_arrays."
        )
    check_growth(path, needed)
    if needed > usable_memory():
        raise too_large(path, shape)
    return shape


def load(stored: Stored) -> np.ndarray:
    """Return an array."""
    shape = read_shape(stored)
    try:
        with _open(stored) as (file, _):
            return np.lib.format.read_array(file)
    except MemoryError:
        raise too_large(stored[0], shape) from None


def too_large(place: object, shape: tuple[int, ...]) -> TideError:
    """Return the error for an array that memory cannot hold."""
    return TideError(
        f"{place} has an array of shape {shape}, which does not fit in memory. Save the pictures "
        "as files, or give tide_jax.tasks.from_arrays a memory map of an .npy file."
    )


@contextlib.contextmanager
def _open(stored: Stored) -> Iterator[tuple[IO[bytes], int]]:
    """Yield an array's own file, and its size."""
    path, key = stored
    with _blaming(path):
        if not key:
            with path.open("rb") as plain:
                yield plain, path.stat().st_size
            return
        with zipfile.ZipFile(path) as archive, archive.open(f"{key}.npy") as member:
            yield member, archive.getinfo(f"{key}.npy").file_size


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # A damaged archive or header can raise anything.
        raise TideError(f"{path} is cut short or damaged ({error}). Get a fresh copy.") from None
