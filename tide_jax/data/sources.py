"""Labelled examples with random access."""

import abc
import copy
import functools
import os
import zlib
from array import array
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tide_jax.compat import former_fields
from tide_jax.data.images import AS_SHOWN, Pixels, Reading, StrPath, decode

Indices = NDArray[np.integer]
Example = tuple[np.ndarray, Any]
"""An input, and its label or array of labels."""

_CHECKED_BYTES = 2**18


class Source(abc.ABC):
    """A picklable sequence of (input, labels).

    Callers must not change what it gives. Under a `DataInfo`, an input is an array (height, width,
    channels) of any size, and one that cannot be read raises `BrokenImageError`.

    Attributes:
        labels: All labels, where they are known without reading the inputs.
        in_memory: Whether reading is too cheap to be worth a worker process.
        reading: How its pictures are decoded, if it has any to decode.
    """

    labels: Indices | None = None
    in_memory: bool = False
    reading: Reading | None = None

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def __getitem__(self, index: int) -> Example: ...

    def read_as(self, reading: Reading) -> "Source":
        """Return the same examples, decoded in another way."""
        if self.reading in (None, reading):
            return self
        other = copy.copy(self)
        other.reading = reading
        return other

    def key(self, index: int) -> bytes | None:
        """Return what tells an example from others as they come and go; None if they never do."""
        return None

    def checksum(self, index: int) -> int:
        """Return a checksum of an example's stored bytes, or 0 if it has none of its own."""
        return 0

    def training_example(self, seed: int, position: int) -> Example:
        """Return the example at a position of a run's endless stream: shuffled epochs."""
        epoch, place = divmod(position, len(self))
        return self[int(_shuffled(len(self), seed, epoch)[place])]


@functools.lru_cache(maxsize=2)
def _shuffled(count: int, seed: int, epoch: int) -> Indices:
    return np.random.default_rng([seed, epoch]).permutation(count)


@former_fields(images="inputs")
class ArraySource(Source):
    """Inputs of one shape and their labels, in arrays that lead with the example."""

    labels: Indices
    in_memory = True

    def __init__(self, inputs: np.ndarray, labels: Indices) -> None:
        self.inputs, self.labels = inputs, labels

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: int) -> Example:
        label = self.labels[index]
        return self.inputs[index], label if np.ndim(label) else int(label)


class GeneratedSource(Source):
    """Examples that `make(generator)` draws. Each follows from its stream and its place alone.

    Training never runs out of them, whatever `count` is.
    """

    in_memory = True

    def __init__(
        self, make: Callable[[np.random.Generator], Example], stream: int, count: int
    ) -> None:
        self._make, self._stream, self._count = make, stream, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: int) -> Example:
        return self._make(self.generator(index))

    def generator(self, index: int) -> np.random.Generator:
        """Return the randomness that an example is drawn from."""
        return np.random.default_rng([self._stream, 0, range(self._count)[index]])

    def training_example(self, seed: int, position: int) -> Example:
        return self._make(np.random.default_rng([self._stream, 1 + seed, position]))


class FileSource(Source):
    """Picture files, from (path, label) pairs. A file costs its name and 16 bytes of memory."""

    labels: Indices
    reading: Reading = AS_SHOWN

    def __init__(self, files: Iterable[tuple[StrPath, int]]) -> None:
        folders: dict[str, int] = {}
        labels = array("i")
        self._names, self._name_ends, self._folder_numbers = bytearray(), array("q"), array("i")
        for path, label in files:
            folder, separator, name = os.fspath(path).rpartition(os.sep)
            self._folder_numbers.append(folders.setdefault(folder + separator, len(folders)))
            self._names += os.fsencode(name)
            self._name_ends.append(len(self._names))
            labels.append(label)
        self._folders = list(folders)
        self.labels = np.asarray(labels)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: int) -> tuple[Pixels, int]:
        path = self.path(index)
        return decode(path, path, self.reading), int(self.labels[index])

    def key(self, index: int) -> bytes:
        return os.fsencode(self.path(index).rpartition(os.sep)[2])

    def checksum(self, index: int) -> int:
        try:
            with Path(self.path(index)).open("rb") as file:
                start, size = file.read(_CHECKED_BYTES), file.seek(0, os.SEEK_END)
        except OSError:
            return 0
        return zlib.crc32(start + str(size).encode())

    def path(self, index: int) -> str:
        """Return the path of an example's file."""
        index = range(len(self))[index]
        name = self._names[self._name_ends[index - 1] if index else 0 : self._name_ends[index]]
        return self._folders[self._folder_numbers[index]] + os.fsdecode(bytes(name))


class Subset(Source):
    """The examples of a source at the given indices."""

    def __init__(self, source: Source, indices: Indices) -> None:
        self._source, self.indices = source, indices
        self.labels = None if source.labels is None else source.labels[indices]
        self.in_memory, self.reading = source.in_memory, source.reading

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, index: int) -> Example:
        return self._source[int(self.indices[index])]

    def read_as(self, reading: Reading) -> Source:
        same = self.reading in (None, reading)
        return self if same else Subset(self._source.read_as(reading), self.indices)

    def key(self, index: int) -> bytes | None:
        return self._source.key(int(self.indices[index]))

    def checksum(self, index: int) -> int:
        return self._source.checksum(int(self.indices[index]))
