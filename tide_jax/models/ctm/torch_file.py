"""Reading a file of `torch.save` without PyTorch, and without running anything that it names."""

import collections
import io
import pickle
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import ml_dtypes
import numpy as np

from tide_jax.errors import TideError

_TYPES = {
    **{"Double": "f8", "Float": "f4", "Half": "f2", "BFloat16": ml_dtypes.bfloat16},
    **{"Long": "i8", "Int": "i4", "Short": "i2", "Char": "i1", "Byte": "u1", "Bool": "?"},
}


class Inert:
    """Stands for any object that the file would build. It only keeps its attributes."""

    def __new__(cls, *_: Any, **__: Any) -> "Inert":
        return super().__new__(cls)

    def __init__(self, *_: Any, **__: Any) -> None:
        self.attributes: Any = None

    def __setstate__(self, state: Any) -> None:
        self.attributes = state

    def __call__(self, *_: Any) -> "Inert":
        return Inert()

    def __setitem__(self, *_: Any) -> None:
        pass

    def append(self, _: Any) -> None:
        """Take an item of a list, as unpickling may ask."""


class StoredTensor(NamedTuple):
    """A view of one of the file's storages, which is read only if it is wanted."""

    storage: tuple[Path, str, Any]
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def read(self) -> np.ndarray:
        """Return the values. NumPy refuses a view that reaches past its storage."""
        path, member, dtype = self.storage
        size = np.dtype(dtype).itemsize
        try:
            with zipfile.ZipFile(path) as archive:
                content = archive.read(member)
            strides = [size * stride for stride in self.strides]
            return np.ndarray(self.shape, dtype, content, size * self.offset, strides)
        except (zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
            raise _damaged(path, error) from None


def read_torch_file(path: Path) -> Any:
    """Return the plain values in a file, with `StoredTensor` and `Inert` for all else."""
    try:
        with zipfile.ZipFile(path) as archive:
            [name] = (x for x in archive.namelist() if x.endswith("/data.pkl"))
            content = archive.read(name)
        return _Unpickler(content, path, name.removesuffix("data.pkl")).load()
    except Exception as error:  # A damaged pickle can raise anything.
        raise _damaged(path, error) from None


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, path: Path, folder: str) -> None:
        super().__init__(io.BytesIO(content))
        self._path, self._folder = path, folder

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "OrderedDict"):
            return collections.OrderedDict
        if (module, name) == ("torch._utils", "_rebuild_tensor_v2"):
            return lambda *given: StoredTensor(*given[:4])
        if (module, name) == ("torch._utils", "_rebuild_parameter"):
            return lambda tensor, *_: tensor
        if module == "torch" and name.removesuffix("Storage") in _TYPES:
            return name.removesuffix("Storage")
        return type("Inert", (Inert,), {})  # A class of its own, as a pickle may change it.

    def persistent_load(self, saved: Any) -> tuple[Path, str, Any]:
        _, dtype, key, *_ = saved
        return self._path, f"{self._folder}data/{key}", _TYPES[dtype]


def _damaged(path: Path, error: Exception) -> TideError:
    return TideError(
        f"{path} is not a whole safetensors file or PyTorch checkpoint ({error}). Get a fresh copy."
    )
