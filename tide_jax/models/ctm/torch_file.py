"""Reading a file of `torch.save` without PyTorch, and without running anything that it names."""

import contextlib
import dataclasses
import functools
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import ml_dtypes
import numpy as np

from tide_jax.errors import TideError
from tide_jax.runtime.pickles import Inert, read_pickle

_TYPES = {
    f"torch.{name}Storage": np.dtype(dtype)
    for name, dtype in {
        **{"Double": "f8", "Float": "f4", "Half": "f2", "BFloat16": ml_dtypes.bfloat16},
        **{"Long": "i8", "Int": "i4", "Short": "i2", "Char": "i1", "Byte": "u1", "Bool": "?"},
    }.items()
}
_MOST_AXES = 32
_MOST_REPEATED = 2**16
"""A tensor with a stride of 0 may have so many values, however few its storage has."""
_MOST_GROWTH, _ALWAYS_ALLOWED = 20, 2**24
"""PyTorch does not compress, and weights that were zipped again hardly shrink."""


@dataclasses.dataclass(frozen=True)
class _Storage:
    """A member of the archive. Only the reader makes these; a pickle cannot."""

    path: Path
    member: str
    dtype: np.dtype
    count: int

    @functools.cached_property
    def content(self) -> bytes:
        with zipfile.ZipFile(self.path) as archive:
            return _read_member(archive, self.member)


class StoredTensor(NamedTuple):
    """A view of one of the file's storages, which is read only if it is wanted."""

    storage: _Storage
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def read(self) -> np.ndarray:
        """Return the values, read-only."""
        storage, size = self.storage, self.storage.dtype.itemsize
        with _blaming(storage.path):
            values = np.frombuffer(storage.content, storage.dtype, storage.count)
            if 0 in self.shape:
                return np.empty(self.shape, storage.dtype)
            strides = [size * stride for stride in self.strides]
            return np.ndarray(self.shape, values.dtype, values, size * self.offset, strides)


def read_torch_file(path: Path) -> Any:
    """Return the plain values in a file, with `StoredTensor` and `Inert` for all else."""
    with _blaming(path), zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
        if size > max(_MOST_GROWTH * path.stat().st_size, _ALWAYS_ALLOWED):
            raise ValueError(f"it would grow over {_MOST_GROWTH} times, to {size:,} bytes")
        [name] = (x for x in archive.namelist() if x.endswith("/data.pkl"))
        folder = name.removesuffix("data.pkl")
        order = f"{folder}byteorder"
        if order in archive.namelist() and _read_member(archive, order) != b"little":
            raise ValueError("its numbers are not little-endian")

        @functools.cache
        def storage(key: str, dtype: np.dtype) -> _Storage:
            entry = archive.getinfo(f"{folder}data/{key}")
            return _Storage(path, entry.filename, dtype, entry.file_size // dtype.itemsize)

        def load_stored(saved: Any) -> _Storage:
            match saved:
                case ("storage", Inert(name=kind), str(key), _, _) if kind in _TYPES:
                    return storage(key, _TYPES[kind])
            raise ValueError("it has a storage that is not of plain numbers")

        return read_pickle(_read_member(archive, name), _call, load_stored)


def _call(name: str, arguments: tuple[Any, ...]) -> Any:
    if name == "collections.OrderedDict" and not arguments:
        return {}
    if name == "torch._utils._rebuild_tensor_v2":
        return _tensor(*arguments[:4])
    if name == "torch._utils._rebuild_parameter":
        return arguments[0]
    return Inert(name, arguments)


def _tensor(storage: Any, offset: Any, shape: Any, strides: Any) -> StoredTensor:
    """Check the extent here: NumPy does not where a buffer is empty."""
    if not isinstance(storage, _Storage):
        raise ValueError("a tensor lies in none of the file's storages")
    are_axes = type(shape) is type(strides) is tuple and len(shape) == len(strides) <= _MOST_AXES
    if not (
        are_axes and all(type(x) is int and 0 <= x < 2**48 for x in (offset, *shape, *strides))
    ):
        raise ValueError("a tensor's shape, strides or offset are no sizes")
    last = offset + sum((size - 1) * stride for size, stride in zip(shape, strides, strict=True))
    count = math.prod(shape)
    if count and (last >= storage.count or count > max(storage.count, _MOST_REPEATED)):
        raise ValueError(f"a tensor of shape {shape} reaches past its storage")
    return StoredTensor(storage, offset, shape, strides)


def _read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """Read no more than the archive declares. Python bounds only these two methods."""
    entry = archive.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is compressed in a way that PyTorch does not read")
    with archive.open(entry) as file:
        return file.read(entry.file_size + 1)


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A damaged archive can raise anything.
        raise TideError(
            f"{path} is not a whole safetensors file or PyTorch checkpoint ({str(error)[:200]}). "
            "Get a fresh copy."
        ) from None
