"""How a run knows its data again: a digest of each split, and a mark of each trained example."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Self

import numpy as np

from tide_jax.data.sources import ArraySource, GeneratedSource, Source, Subset
from tide_jax.data.splits.sampling import sample_indices
from tide_jax.data.splits.splitting import record_of
from tide_jax.targets import is_graded

_NONE = np.zeros(0, np.uint64)
MOST_SEARCHED = 200_000
_DRAWN = 64
_SAMPLED_FILES = 256
_REPEATING = 0.05
"""If so large a share of token sequences repeat in training, they repeat by nature."""


@dataclasses.dataclass(frozen=True, eq=False)
class DataRecord:
    """What a run began with.

    Attributes:
        digests: Of each split, by name.
        trained: The marks of the inputs that the run trains on, where those are in arrays.
        inherited: Likewise, of the runs whose weights it started from.
        files: A sample of the files that the weights have seen, as `find_again` takes it. A large
            set would take too long to read whole.
        wholes: The marks of the training examples together with their labels, from `whole_marks`.
    """

    digests: Mapping[str, str]
    trained: np.ndarray = dataclasses.field(default_factory=_NONE.copy)
    inherited: np.ndarray = dataclasses.field(default_factory=_NONE.copy)
    files: str = ""
    wholes: np.ndarray = dataclasses.field(default_factory=_NONE.copy)

    @classmethod
    def of(cls, splits: Mapping[str, Source], *, are_tokens: bool = False) -> Self:
        """Read the splits, of which one is "train"."""
        each = {name: marks(source) for name, source in splits.items()}
        digests = {name: digest(source, each[name]) for name, source in splits.items()}
        trained = np.unique(each["train"])
        repeats = are_tokens and len(trained) < (1 - _REPEATING) * len(each["train"])
        files = _some_files(splits["train"])
        if repeats:
            return cls(digests, _NONE, files=files)
        return cls(digests, trained, files=files, wholes=np.unique(whole_marks(splits["train"])))

    def after(self, earlier: "DataRecord | None") -> Self:
        """Return the record of a run that starts from the weights of an earlier one."""
        if earlier is None:
            return self
        inherited = np.union1d(earlier.trained, earlier.inherited)
        files, wholes = self.files + earlier.files, np.union1d(self.wholes, earlier.wholes)
        return dataclasses.replace(self, inherited=inherited, files=files, wholes=wholes)

    def copies_in(self, source: Source) -> np.ndarray:
        """Mark the examples that are copies of training examples, in their inputs and labels."""
        each = whole_marks(source) if self.wholes.size else _NONE
        return (
            np.isin(each, self.wholes) & (each != 0) if each.size else np.zeros(len(source), bool)
        )

    def was_trained_on(self, source: Source) -> np.ndarray:
        """Mark the examples that the weights have seen.

        The scored splits that the run began with are the user's choice, so only what earlier runs
        saw counts against those.
        """
        if not (self.trained.size or self.inherited.size) or not is_in_arrays(source):
            return np.zeros(len(source), bool)
        each = marks(source)
        own = [x for name, x in self.digests.items() if name != "train"]
        seen = np.isin(each, self.inherited)
        return seen if digest(source, each) in own else seen | np.isin(each, self.trained)


def _some_files(source: Source) -> str:
    """Only examples with a checksum count: a key alone may be that of another in the test set."""
    if is_in_arrays(source) or not len(source) or source.key(0) is None:
        return ""
    indices = sample_indices(source, _SAMPLED_FILES)
    return record_of(source, indices[[bool(source.checksum(i)) for i in indices.tolist()]])


def is_in_arrays(source: Source) -> bool:
    """Say whether a source is arrays, or some rows of them."""
    if isinstance(source, Subset):
        return is_in_arrays(source.whole)
    # A user's subclass may give other values at each reading.
    return isinstance(source, ArraySource) and type(source).__module__.startswith("tide_jax.")


def marks(source: Source) -> np.ndarray:
    """Return a 64-bit hash of each input, if they are in arrays; otherwise none."""
    if not is_in_arrays(source):
        return _NONE
    return np.fromiter((mark(source[i][0]) for i in range(len(source))), np.uint64, len(source))


def whole_marks(source: Source) -> np.ndarray:
    """Return a hash of each example's input and labels. A file is known by its checksum.

    A stimulus that is shown again, and gets other spikes, is no copy. Examples of any other kind
    have no marks, and nor has a set of files that would take too long to read.
    """
    if is_in_arrays(source):
        labels = (np.asarray(source[i][1], np.float32) for i in range(len(source)))
        if source.labels is not None and source.labels.ndim > 1:  # Splits differ in their padding.
            labels = (x[is_graded(x.astype(source.labels.dtype))] for x in labels)
        return marks(source) ^ np.fromiter(map(mark, labels), np.uint64, len(source))
    if not 0 < len(source) <= MOST_SEARCHED or source.labels is None or source.key(0) is None:
        return _NONE
    sums = np.fromiter(map(source.checksum, range(len(source))), np.uint64, len(source))
    return np.where(sums == 0, 0, sums | source.labels.astype(np.uint64) << np.uint64(32)).astype(
        np.uint64
    )


def mark(values: np.ndarray) -> int:
    """Return a 64-bit hash of an array's shape and values, at the precision that a model sees."""
    values = np.asarray(values)
    plain = np.ascontiguousarray(values, values.dtype if values.dtype == np.uint8 else np.float32)
    hashed = hashlib.sha256(repr(plain.shape).encode())
    hashed.update(plain.data)
    return int.from_bytes(hashed.digest()[:8])


def digest(source: Source, each: np.ndarray) -> str:
    """Return what changes with a source's content or order, given its `marks`.

    Files are known by their names and labels, and generated examples by the first few.
    """
    hashed = hashlib.sha256(str(len(source)).encode() + each.astype("<u8").tobytes())
    if source.labels is not None:
        hashed.update(str(mark(source.labels.astype(np.float32))).encode())
    if isinstance(source, GeneratedSource):
        drawn = (source[index] for index in range(min(len(source), _DRAWN)))
        hashed.update(str([mark(part) for example in drawn for part in example]).encode())
    elif len(source) and source.key(0) is not None:
        for index in range(len(source)):
            hashed.update((source.key(index) or b"") + b"/")
    return hashed.hexdigest()[:16]
