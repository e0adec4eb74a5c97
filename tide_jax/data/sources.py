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

from tide_jax.data.arrays import Ragged, lengths_of, memory_map, release_pages
from tide_jax.data.pictures.decoding import AS_SHOWN, Pixels, Reading, StrPath, decode
from tide_jax.data.seeding import generators

Indices = NDArray[np.integer]
Example = tuple[np.ndarray, Any]
"""An input, and its label or array of labels."""

_CHECKED_BYTES = 2**18
_READS_BETWEEN_RELEASES = 16


class Source(abc.ABC):
    """A picklable sequence of (input, labels).

    Callers must not change what it gives. Under a `PictureSpec`, an input is an array (height,
    width, channels), and one that cannot be read raises `BrokenImageError`.

    Attributes:
        labels: All labels, where they are known without reading the inputs.
        in_memory: Whether reading is too cheap to be worth a worker process.
        reading: How its pictures are decoded, if it has any to decode.
        lengths: The steps of each input, if they are sequences and that is known.
        groups: A number for each example. Those that share one stay on one side of a split.
        is_mapped: Whether it is a view of a file, which a worker process would get a copy of.
        is_exact: Whether its keys are hashes of all that an example holds.
    """

    labels: np.ndarray | None = None
    in_memory: bool = False
    reading: Reading | None = None
    lengths: Indices | None = None
    groups: Indices | None = None
    is_mapped: bool = False
    is_exact: bool = False

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def __getitem__(self, index: int) -> Example: ...

    def read_as(self, reading: Reading) -> "Source":
        """Return the same examples, decoded in another way.

        Args:
            reading: How picture files are turned into pixels; a run's is `info.reading`.
        """
        if self.reading in (None, reading):
            return self
        other = copy.copy(self)
        other.reading = reading
        return other

    def key(self, index: int) -> bytes | None:
        """Return an example's identity, which stays the same as other examples come and go.

        Args:
            index: The example's place in the source.

        Returns:
            The identity, or None for a source whose examples never change.
        """
        return None

    def checksum(self, index: int) -> int:
        """Return a checksum of an example's stored bytes, or 0 if it has none of its own.

        Args:
            index: The example's place in the source.
        """
        return 0

    def training_example(self, seed: int, position: int) -> Example:
        """Return an input and its label from a run's endless stream of shuffled epochs.

        Args:
            seed: The run's seed.
            position: How many training examples came before this one in the run.
        """
        epoch, place = divmod(position, len(self))
        return self.as_trained(int(_shuffled(len(self), seed, epoch)[place]), seed, position)

    def as_trained(self, index: int, seed: int, position: int) -> Example:
        """Return an input and its label as training sees them. A source may vary them at random.

        Args:
            index: The example's place in the source.
            seed: The run's seed.
            position: How many training examples came before this one in the run.
        """
        return self[index]


@functools.lru_cache(maxsize=2)
def _shuffled(count: int, seed: int, epoch: int) -> Indices:
    return np.random.default_rng([seed, epoch]).permutation(count)


class ArraySource(Source):
    """Inputs and their labels, in arrays that lead with the example.

    Args:
        inputs: An array, which may be a memory map, or a list of sequences that differ in length.
        labels: (example, [tick], [output]).
        groups: A number for each example. Those that share one stay on one side of a split.
    """

    inputs: Any
    labels: np.ndarray
    in_memory = True

    def __init__(
        self, inputs: np.ndarray | Ragged, labels: np.ndarray, groups: Indices | None = None
    ) -> None:
        self.inputs, self.labels, self.groups = inputs, labels, groups
        self.lengths, self.is_mapped = lengths_of(inputs), memory_map(inputs) is not None
        self._reads = 0

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: int) -> Example:
        given, label = self.inputs[index], self.labels[index]
        if self.is_mapped:
            given, self._reads = np.array(given), self._reads + 1
            if self._reads % _READS_BETWEEN_RELEASES == 0:
                release_pages(self.inputs)
        return given, label if np.ndim(label) else np.asarray(label).item()


class GeneratedSource(Source):
    """Examples that a function draws. Each follows from its stream and its place alone.

    Args:
        make: Takes a NumPy generator, and returns an input and its label. If it has a method
            `many`, that takes the generators of a whole batch, and returns the stacked inputs and
            labels.
        stream: Sources with different streams draw different examples.
        count: The length of the source. Training never runs out of examples, whatever it is.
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
        """Return the randomness that an example is drawn from.

        Args:
            index: The example's place in the source.
        """
        return np.random.default_rng([self._stream, 0, range(self._count)[index]])

    def training_example(self, seed: int, position: int) -> Example:
        return self._make(np.random.default_rng([self._stream, 1 + seed, position]))

    def training_examples(self, seed: int, positions: range) -> tuple[Any, Any]:
        """Return the inputs and the labels of many `training_example`s, drawn together for speed.

        Args:
            seed: The run's seed.
            positions: Their positions in the run.
        """
        randoms = generators(self._stream, 1 + seed, positions)
        if many := getattr(self._make, "many", None):
            return many(randoms)
        inputs, labels = zip(*map(self._make, randoms), strict=True)
        return inputs, labels


class FileSource(Source):
    """Picture files. A file costs its name and 16 bytes of memory.

    Args:
        files: A pair of a path and a class number for each picture.
    """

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
        """Return the path of an example's file.

        Args:
            index: The example's place in the source.
        """
        index = range(len(self))[index]
        name = self._names[self._name_ends[index - 1] if index else 0 : self._name_ends[index]]
        return self._folders[self._folder_numbers[index]] + os.fsdecode(bytes(name))


class Subset(Source):
    """The examples of a source at the given indices.

    Args:
        source: The whole source.
        indices: The places of the examples to keep, (example,).

    Attributes:
        whole: That source.
        indices: Those indices.
    """

    def __init__(self, source: Source, indices: Indices) -> None:
        self.whole, self.indices = source, indices
        self.labels, self.lengths, self.groups = (
            None if column is None else column[indices]
            for column in (source.labels, source.lengths, source.groups)
        )
        self.in_memory, self.reading = source.in_memory, source.reading
        self.is_mapped, self.is_exact = source.is_mapped, source.is_exact

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, index: int) -> Example:
        return self.whole[int(self.indices[index])]

    def as_trained(self, index: int, seed: int, position: int) -> Example:
        return self.whole.as_trained(int(self.indices[index]), seed, position)

    def read_as(self, reading: Reading) -> Source:
        same = self.reading in (None, reading)
        return self if same else Subset(self.whole.read_as(reading), self.indices)

    def key(self, index: int) -> bytes | None:
        return self.whole.key(int(self.indices[index]))

    def checksum(self, index: int) -> int:
        return self.whole.checksum(int(self.indices[index]))
