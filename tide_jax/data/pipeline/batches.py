"""Batches for training and evaluation. Each is a pure function of its number."""

import dataclasses
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tide_jax.config.data import DataConfig
from tide_jax.data.array_spec import ArraySpec
from tide_jax.data.arrays import as_numbers, is_whole
from tide_jax.data.pictures.augmentation import Augmentation
from tide_jax.data.pictures.decoding import BrokenImageError, Pixels
from tide_jax.data.pictures.spec import is_resizable
from tide_jax.data.pipeline.prefetching import Prefetcher, default_workers
from tide_jax.data.sets.description import choose_augmentation
from tide_jax.data.sources import Example, GeneratedSource, Source
from tide_jax.data.spec import UNGRADED, Spec
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn

Transform = Callable[[Pixels, int], Pixels]

_FEW_EXAMPLES = 500  # Decoding these takes no longer than starting workers.


class Batch(NamedTuple):
    """Prepared inputs, their labels, and the rows that count.

    The other masks travel in the arrays themselves. NaN, or −1 among integers, marks a gap or
    padding in the inputs, and an ungraded label.
    """

    inputs: np.ndarray
    labels: np.ndarray
    mask: NDArray[np.bool_]


def train_batches(
    source: Source,
    info: Spec,
    config: DataConfig,
    *,
    seed: int,
    start_step: int = 0,
    process_index: int = 0,
    process_count: int = 1,
) -> "Batches":
    """Give the shuffled and augmented batch of each training step, without end.

    Epochs follow one another with no gap, so a batch may span two or more.

    Args:
        source: The examples.
        info: Their spec.
        config: The `data` section of a config.
        seed: The run's seed.
        start_step: The step to begin at, as a resumed run does.
        process_index: Which process this is, from 0.
        process_count: How many processes share each batch.

    Returns:
        An iterator over this process's slice of each `Batch`.
    """
    augmentation = choose_augmentation(config, info) if is_resizable(info) else None
    example = functools.partial(_train_example, _read_for(info, source), info, augmentation, seed)
    is_drawn = type(source) is GeneratedSource and isinstance(info, ArraySpec) and not info.masked
    many = functools.partial(_drawn_together, source, info, seed) if is_drawn else None
    loader = _Loader(example, info, config.batch_size, process_index, process_count, many)
    workers = _workers(config, source, worthwhile=not source.in_memory)
    return Batches(loader, range(start_step, sys.maxsize), workers, config.skip_broken)


def eval_batches(
    source: Source,
    info: Spec,
    config: DataConfig,
    *,
    batch_size: int,
    process_index: int = 0,
    process_count: int = 1,
    transform: Transform | None = None,
) -> "Batches":
    """Go through all examples once, in order. The last batch is padded.

    Args:
        source: The examples.
        info: Their spec.
        config: The `data` section of a config.
        batch_size: The examples of a batch, over all processes.
        process_index: Which process this is, from 0.
        process_count: How many processes share each batch.
        transform: A picklable function of (picture, index), which changes each picture after
            preprocessing.

    Returns:
        An iterator over this process's slice of each `Batch`.
    """
    info = info.for_source(source)
    example = functools.partial(_eval_example, _read_for(info, source), info, transform)
    loader = _Loader(example, info, batch_size, process_index, process_count)
    steps = range(-(-len(source) // batch_size))
    worthwhile = not source.in_memory and len(source) > _FEW_EXAMPLES
    workers = _workers(config, source, worthwhile=worthwhile)
    return Batches(loader, steps, min(workers, len(steps)), config.skip_broken)


class Batches(Iterator[Batch]):
    """Prefetched batches. They close at their end; before it, use `close` or a `with` block.

    Attributes:
        skipped: One message for each broken image that this process has masked so far.
    """

    def __init__(self, loader: "_Loader", steps: range, workers: int, skip_broken: bool) -> None:
        self._prefetcher = Prefetcher(loader, steps, workers)
        self._skip_broken = skip_broken
        self.skipped: set[str] = set()

    def __next__(self) -> Batch:
        try:
            batch, broken = next(self._prefetcher)
            if broken and not self._skip_broken:
                raise BrokenImageError(
                    f"{broken[0]}\nMend or remove it, or set data.skip_broken=true."
                )
        except Exception:
            self.close()
            raise
        for message in broken:
            if message not in self.skipped:
                self.skipped.add(message)
                warn(f"{message} Skipped ({len(self.skipped)} so far).")
        return Batch(*map(np.array, batch))

    def close(self) -> None:
        """Stop loading, and end the workers."""
        self._prefetcher.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@dataclasses.dataclass(frozen=True)
class _Loader:
    """Cuts the stream of `example(position)` into batches. None stands for padding.

    `many`, if there is one, is a quicker way to the same batch, and gives None where it cannot.
    """

    example: Callable[[int], Example | None]
    info: Spec
    batch_size: int
    process_index: int
    process_count: int
    many: Callable[[range], Batch | None] | None = None

    def __post_init__(self) -> None:
        if self.batch_size % self.process_count:
            raise TideError(
                f"The batch size ({self.batch_size}) must be a multiple of the number of "
                f"processes ({self.process_count})."
            )

    def __call__(self, step: int) -> tuple[Batch, list[str]]:
        """Return this process's slice of a batch, and what is wrong with any of its images."""
        rows, info = self.batch_size // self.process_count, self.info
        first = step * self.batch_size + self.process_index * rows
        if self.many and (batch := self.many(range(first, first + rows))):
            return batch, []
        inputs = np.zeros((rows, *info.input_shape), info.input_dtype)
        labels, mask, broken = (
            np.zeros((rows, *info.label_shape), info.target.dtype),
            np.zeros(rows, bool),
            [],
        )
        for row in range(rows):
            try:
                if example := self.example(first + row):
                    inputs[row], labels[row], mask[row] = example[0], _labels(example, info), True
            except BrokenImageError as error:
                broken.append(str(error))
        return Batch(inputs, labels, mask), broken


def _read_for(info: Spec, source: Source) -> Source:
    return source.read_as(info.reading) if is_resizable(info) else source


def _labels(example: Example, info: Spec) -> np.ndarray:
    labels = np.asarray(example[1])
    if info.target.dtype.kind == "i" and labels.dtype.kind not in "iub":
        labels = np.nan_to_num(as_numbers(labels, "labels"), nan=UNGRADED)
        if not is_whole(labels, UNGRADED, 2**31).all():
            raise TideError(f"An example has the labels {labels}, which are no class numbers.")
    labels = info.prepare_labels(labels)
    if labels.shape != info.label_shape:
        raise TideError(f"An example's labels have shape {labels.shape}, not {info.label_shape}.")
    return labels


def _drawn_together(source: Any, info: Spec, seed: int, positions: range) -> Batch | None:
    """Check a generated batch whole. Whatever is odd about it is left to be met row by row."""
    drawn = source.training_examples(seed, positions)
    try:
        inputs, labels = np.asarray(info.for_prepared().as_examples(drawn[0])), np.asarray(drawn[1])
    except ValueError:
        return None
    fits = (inputs.shape[1:], labels.shape[1:]) == (info.input_shape, info.label_shape)
    if not (fits and np.can_cast(labels.dtype, info.target.dtype, "same_kind")):
        return None
    inputs, labels = inputs.astype(info.input_dtype), labels.astype(info.target.dtype)
    return Batch(inputs, labels, np.ones(len(positions), bool))


def _train_example(
    source: Source, info: Spec, augmentation: Augmentation | None, seed: int, position: int
) -> Example:
    given, labels = source.training_example(seed, position)
    if augmentation and is_resizable(info):
        return augmentation.apply(given, info, key=f"{seed}/{position}"), labels
    return info.prepare(given), labels


def _eval_example(
    source: Source, info: Spec, transform: Transform | None, index: int
) -> Example | None:
    if index >= len(source):
        return None
    given, labels = source[index]
    prepared = info.prepare(given)
    return transform(prepared.copy(), index) if transform else prepared, labels


def _workers(config: DataConfig, source: Source, *, worthwhile: bool) -> int:
    if source.is_mapped:
        return 0
    if config.workers is not None:
        return config.workers
    return default_workers() if worthwhile else 0
