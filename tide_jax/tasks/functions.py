"""Tasks from a user's function that draws examples."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from tide_jax.data import ArraySpec, GeneratedSource, Spec
from tide_jax.data.array_spec import read_inputs
from tide_jax.data.arrays import in_column_order
from tide_jax.errors import TideError
from tide_jax.targets import Classes
from tide_jax.targets.grading import blank
from tide_jax.tasks.arrays import from_arrays
from tide_jax.tasks.labels import class_numbers, read_labels
from tide_jax.tasks.task import Task

Make = Callable[[np.random.Generator], tuple[Any, Any]]

_MEASURED = 1000
_OFTEN = 5


def from_function(
    make: Make, *, test_examples: int = 2000, longest: int | None = None, **options: Any
) -> Task:
    """Return a task whose training examples never repeat: each is drawn afresh by `make`.

    An example follows from the run's seed and its position, so a run resumes to the bit. The test
    and validation sets are the same for every seed. They come from other streams than training,
    but can meet its examples by chance where few are possible.

    Args:
        make: Takes a NumPy generator, its only source of randomness, and returns (input, labels).
        test_examples: The size of the test set, and of the validation set that training scores.
        longest: The most steps that a sequence can have, if their lengths differ. The default is
            the longest of a thousand, or twice that if it was rare.
        **options: As for `from_arrays`. The defaults come from a thousand examples.

    Returns:
        The task, for `train`.

    Examples:
        >>> def majority(random):
        ...     bits = random.integers(2, size=7)
        ...     return bits, int(bits.sum() > 3)
        >>> from_function(majority).info.vocabulary
        2
    """
    if test_examples < 1:
        raise TideError(f"test_examples must be at least 1, not {test_examples}.")
    info = describe_drawn(make, longest, **options)
    task = _assemble(make, test_examples, info)
    if options.get("classes") is None:
        task.reread = functools.partial(_assemble, make, test_examples)
    return task


def describe_drawn(make: Make, longest: int | None = None, **options: Any) -> Spec:
    """Return the spec of what a function draws. `options` are those of `from_arrays`."""
    drawn = GeneratedSource(make, 0, _MEASURED)
    examples = [drawn[index] for index in range(_MEASURED)]
    if not all(isinstance(example, tuple) and len(example) == 2 for example in examples):
        raise TideError("The function must return (input, labels) of one example.")
    if not all(map(_is_same, drawn[0], examples[0])):
        raise TideError("The function must take all its randomness from the generator it is given.")
    inputs, labels = map(list, zip(*examples, strict=True))
    task = from_arrays((inputs, labels), (inputs, labels), **options)
    if options.get("classes") is None and (count := _count_with_unseen(task)):
        task = from_arrays((inputs, labels), (inputs, labels), **options | {"classes": count})
    info, lengths = task.info, task.test.lengths
    if not (isinstance(info, ArraySpec) and info.any_length and lengths is not None):
        return info
    most = int(lengths.max())
    length = max(longest or most * (1 if (lengths == most).sum() >= _OFTEN else 2), most)
    if info.input_per_tick:
        return dataclasses.replace(info, ticks=length, masked=info.masked or length > most)
    return dataclasses.replace(info, shape=(length, *info.shape[1:]))


def _count_with_unseen(task: Task) -> int:
    """Where some class numbers are rare among the draws, the numbers between are classes too."""
    codes = getattr(task.info.target, "codes", ())
    if not codes or codes[0] < 0 or task.test.labels is None:
        return 0
    counts = np.bincount(task.test.labels[task.test.labels >= 0])
    return codes[-1] + 1 if counts.min() < _OFTEN else 0


def _assemble(make: Make, test_examples: int, info: Spec) -> Task:
    draw = functools.partial(_as_batches_hold_it, make, info)
    sizes = (_MEASURED, test_examples, test_examples)
    train, test, validation = (GeneratedSource(draw, *x) for x in enumerate(sizes))
    return Task(info, train, test, validation)


def _as_batches_hold_it(make: Make, info: Spec, random: np.random.Generator) -> tuple[Any, Any]:
    given, labels = make(random)
    if isinstance(info, ArraySpec) and (info.steps_last or info.columns):
        ordered = in_column_order([given], info.columns, "an input")
        given = read_inputs(ordered, "an input", info.steps_last)[0]
    target = info.target
    if np.ma.isMaskedArray(labels) and not isinstance(target, Classes):
        labels = np.ma.filled(labels.astype(target.dtype), blank(target.dtype))
    elif isinstance(target, Classes) and _is_coded(labels, target):
        labels = class_numbers(read_labels([labels], None, "drawn"), target, "the drawn labels")[0]
    return given, labels


def _is_coded(labels: Any, target: Classes) -> bool:
    """Plain class numbers need no reading, which a small model's step would wait for."""
    is_plain = np.asarray(labels).dtype.kind in "biuf" and not np.ma.isMaskedArray(labels)
    return bool(target.codes or target.one_hot_axis or not is_plain)


def _is_same(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    return np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")
