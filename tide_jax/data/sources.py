"""Labelled images with random access."""

import abc
import os
from array import array
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from tide_jax.data.images import Pixels, StrPath, decode

Indices = NDArray[np.integer]


class Source(abc.ABC):
    """A picklable sequence of (image, label).

    An image is a uint8 array (height, width, 1 or 3) of any size, which callers must not change.
    One that cannot be read raises `BrokenImageError`.

    Attributes:
        labels: All labels, where they are known without reading the images.
        in_memory: Whether reading is too cheap to be worth a worker process.
    """

    labels: Indices | None = None
    in_memory: bool = False

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def __getitem__(self, index: int) -> tuple[Pixels, int]: ...


class ArraySource(Source):
    """Images of one size, in an array (count, height, width, channels)."""

    labels: Indices
    in_memory = True

    def __init__(self, images: NDArray[np.uint8], labels: Indices) -> None:
        self.images, self.labels = images, labels

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: int) -> tuple[Pixels, int]:
        return self.images[index], int(self.labels[index])


class FileSource(Source):
    """Picture files, from (path, label) pairs. A file costs its name and 16 bytes of memory."""

    labels: Indices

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
        return decode(path, path), int(self.labels[index])

    def path(self, index: int) -> str:
        """Return the path of an example's file."""
        index = range(len(self))[index]
        name = self._names[self._name_ends[index - 1] if index else 0 : self._name_ends[index]]
        return self._folders[self._folder_numbers[index]] + os.fsdecode(bytes(name))


class Subset(Source):
    """The examples of a source at the given indices."""

    def __init__(self, source: Source, indices: Indices) -> None:
        self._source, self._indices = source, indices
        self.labels = None if source.labels is None else source.labels[indices]
        self.in_memory = source.in_memory

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: int) -> tuple[Pixels, int]:
        return self._source[int(self._indices[index])]
