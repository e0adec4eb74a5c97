"""Tasks from a user's arrays."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tide_jax.data import ArraySource, ArraySpec, PictureSpec, Spec
from tide_jax.data.arrays import (
    Ragged,
    as_array,
    column_names,
    in_column_order,
    lengths_of,
    named_axis,
)
from tide_jax.data.labels.rule import missing
from tide_jax.data.pictures.spec import is_resizable
from tide_jax.data.splits.splitting import split_off
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn
from tide_jax.targets import Classes, Target
from tide_jax.targets.grading import as_table
from tide_jax.tasks import inputs as input_reading
from tide_jax.tasks.labels import Given, Named, encode, find_target, point_out_missing, read_labels
from tide_jax.tasks.task import Task
from tide_jax.tasks.unequal_pictures import padded_pictures

Split = tuple[Any, ...]
"""(inputs, labels), or (inputs, labels, mask) where the mask marks the labels that are graded."""

_HELD_OUT = 0.1


class _Read(NamedTuple):
    """A split as numbers, with the names of its columns if it had any.

    Pictures of unequal size are padded in `inputs`, and `unequal` has them as they were.
    """

    inputs: np.ndarray | Ragged
    labels: Given
    columns: tuple[str, ...]
    unequal: Ragged | None = None


def from_arrays(
    train: Split,
    test: Split | None = None,
    validation: Split | None = None,
    *,
    target: str | Target | None = None,
    classes: Named = None,
    groups: Any = None,
    kind: str | None = None,
    vocabulary: int | None = None,
    step_axis: int | None = None,
    masked: bool = False,
    input_per_tick: bool = False,
    labels_per_tick: bool = False,
) -> Task:
    """Return the task of answering `labels` to `inputs`.

    Floats and pictures are standardised by the training set's mean and deviation, and so are
    labels that are values. A run stores those, so `predict` takes inputs as they are given here,
    and answers in the labels' own units. Where the arrays could be read in two ways, a warning
    gives the argument for each, and `train` starts no new run until you have passed one.

    Args:
        train: (inputs, labels) or (inputs, labels, mask). The inputs are an array, a memory map, a
            data frame, or a list of sequences of unequal length; NaN marks a gap. The labels are
            (example, [tick], [output]) or (example, row, column). A label is ungraded if it is
            missing, false in the mask, or the class number −1.
        test: The same, to be scored. Without it, a tenth of `train` is held out. For the sheet,
            its pictures or sequences may be of another size, and so may those of `validation`. Any
            split may be a list of pictures of several sizes, beside a list of their masks.
        validation: If given, training scores this in place of `test`.
        target: "classes", "values", "counts", or a `Target`. By default, labels with fractions are
            values, and all others are classes.
        classes: Their number, their names, or the numbers that stand for them, such as [-1, 0, 1].
            By default the classes are the labels that occur.
        groups: A subject or a recording for each training example. A group is never split between
            training and what is held out.
        kind: What the inputs are. By default, integers (example, step) are "tokens"; floats
            (example, feature) or (example, step, feature), and data frames, are "floats"; and uint8
            (example, row, column) or any (example, row, column, channel) are "images".
        vocabulary: The number of token ids. The default is what the training inputs show.
        step_axis: The axis of a series's steps: 1, or 2 for (example, feature, step).
        masked: Let the model take gaps, and sequences of any length, even if these have neither.
        input_per_tick: The steps are the ticks: the model sees one at a time.
        labels_per_tick: Axis 1 of the labels is the tick: each is graded on its own labels. Labels
            as unequal in length as their sequences set both this and `input_per_tick`.

    Returns:
        The task, for `train`. Its `info` says how the arrays were read.

    Examples:
        >>> random = np.random.default_rng(0)
        >>> x = [random.normal(size=(random.integers(5, 31), 3)) for _ in range(200)]
        >>> task = from_arrays(train=(x, [steps.mean(0)[:2] for steps in x]))
        >>> task.info.axes, task.info.any_length, task.info.target.name, task.info.label_shape
        (('step', 'feature'), True, 'values', (2,))
    """
    named = {"training": train, "test": test, "validation": validation}
    given = {name: split for name, split in named.items() if split is not None}
    doubts: list[str] = []

    def in_doubt(doubt: str) -> None:
        warn(doubt)
        doubts.append(doubt)

    first: Any = train[0] if isinstance(train, tuple | list) and train else None
    if step_axis is None and (time := named_axis(first)) is not None and np.ndim(first) == 3:
        step_axis = max(time, 1)
    columns = _features_of(first)
    splits = {x: _read(y, x, columns, step_axis, in_doubt) for x, y in given.items()}
    inputs, labels, *_ = splits["training"]
    if labels.lengths is not None:
        input_per_tick = labels_per_tick = True

    others = [split.labels for split in splits.values()][1:]
    found = find_target(labels, target, classes, 2 if labels_per_tick else 1, others, in_doubt)
    is_open = not (kind or vocabulary or step_axis or input_per_tick or labels_per_tick)
    if is_open and isinstance(found, Classes) and _has_masks(splits["training"]):
        kind = "images"
    said = input_reading.Reading(kind, vocabulary, input_per_tick, step_axis)
    layout = {
        "target": found,
        **_layout(splits["training"], found, input_per_tick, labels_per_tick),
    }
    form = input_reading.describe_inputs(train[0], inputs, said, in_doubt)
    form["columns"] = columns
    spec: Spec
    if form["kind"] != "images":
        spec = ArraySpec((), **form, **layout)
        spec = dataclasses.replace(spec, masked=masked or _needs_masks(spec, splits))
    elif masked:
        raise TideError("masked=True is for sequences and tables. Pictures cannot have gaps.")
    else:
        spec = PictureSpec.exact((), form["shape"], **layout)
    for name, split in splits.items():
        point_out_missing(split.labels, found, f"the {name} set")

    numbers = _numbered_groups(groups, len(inputs))

    def reread(stored: Spec) -> Task:
        names = getattr(stored, "columns", ())
        again = {x: _read(given[x], x, names, step_axis, str) for x in splits} if names else splits
        return _assemble(again, numbers, stored)

    task = _assemble(splits, numbers, spec)
    is_random = test is None and groups is None and spec.kind != "images"
    if is_random and input_reading.windows_overlap(inputs):
        in_doubt(
            "The examples seem to be overlapping windows of longer recordings, so a random tenth "
            "would share steps with training. Pass groups= with each window's recording, or test= "
            "with the later windows."
        )
    task.info, task.doubts = _measured(spec, task), tuple(doubts)
    task.reread = reread if classes is None else None
    return task


def _features_of(inputs: Any) -> tuple[str, ...]:
    """Return the names of the features of a data frame, or of a list of them."""
    frames = inputs if isinstance(inputs, list | tuple) else [inputs]
    if not (column_names(inputs) and hasattr(frames[0], "iloc")):
        return column_names(inputs)
    from tide_jax.data.tables.frames import feature_names  # The caller has loaded pandas.

    return feature_names(frames)


def _has_masks(split: _Read) -> bool:
    """Say whether the inputs are (example, row, column), with a label for each of their values."""
    shape = getattr(split.inputs, "shape", ())
    return len(shape) == 3 and min(shape[1:]) > 1 and shape == split.labels.values.shape


def _without_channel(labels: Given, inputs: tuple[int, ...]) -> Given:
    """Drop the axis of one from masks (example, 1, row, column) or (example, row, column, 1)."""
    shape = labels.values.shape
    for pixels, channels in ((shape[1:3], shape[3:]), (shape[2:], shape[1:2])):
        if len(shape) == 4 and channels == (1,) and pixels == inputs[1:3]:
            return Given(*(x.reshape(inputs[:3]) for x in labels[:2]))
    return labels


def _read(
    split: Split,
    name: str,
    columns: tuple[str, ...],
    step_axis: int | None,
    in_doubt: Callable[[str], object],
) -> _Read:
    if not isinstance(split, tuple | list) or len(split) not in (2, 3):
        raise TideError(f"The {name} set must be (inputs, labels) or (inputs, labels, mask).")
    split, unequal = padded_pictures(split, name)
    ordered = in_column_order(split[0], columns, f"the {name} inputs")
    inputs = input_reading.read(ordered, f"the {name} inputs", step_axis)
    labels = read_labels(split[1], split[2] if len(split) == 3 else None, name)
    shape = (len(inputs),) if isinstance(inputs, list) else inputs.shape
    if not (shape and all(shape) and shape[:1] == labels.values.shape[:1]):
        raise TideError(
            f"The {name} set needs a label for each input, and at least one. Its inputs have "
            f"the shape {shape}, and its labels {labels.values.shape}."
        )
    if labels.lengths is not None and not np.array_equal(labels.lengths, lengths_of(inputs)):  # type: ignore[arg-type]
        raise TideError(
            f"The {name} labels differ in length, so each sequence needs a label for each step."
        )
    rows = [getattr(x, "index", None) for x in split[:2]]
    if all(hasattr(x, "equals") for x in rows) and _is_reordered(*rows):
        in_doubt(
            f"The {name} inputs and labels have one index in two orders. To pair them by it, pass "
            "y.loc[x.index]. To pair them by position, pass y.to_numpy()."
        )
    return _Read(inputs, _without_channel(labels, shape), column_names(ordered), unequal)


def _is_reordered(first: Any, second: Any) -> bool:
    return not first.equals(second) and set(first) == set(second)


def _layout(split: _Read, target: Target, input_per_tick: bool, per_tick: bool) -> dict[str, Any]:
    """Return the fields of a spec that say where an example has ticks, and where labels."""
    shape = encode(split.labels, target, "the training labels").shape
    outputs, lengths = shape[2 if per_tick else 1 :], lengths_of(split.inputs)
    pixels = split.inputs[0].shape[int(input_per_tick) :][:2]
    if len(shape) < 1 + per_tick or len(outputs) > 2 or (len(outputs) == 2 and outputs != pixels):
        raise TideError(
            "Labels are (example,), (example, output), or (example, row, column) with one for each "
            "pixel. With labels_per_tick=True, the tick comes after the example. The training "
            f"labels have the shape {shape}."
        )
    ticks = shape[1] if per_tick else None
    if input_per_tick:
        if lengths is None or ticks not in (None, lengths.max()):
            raise TideError(
                "With input_per_tick=True, axis 1 of the training inputs is the tick, and must be "
                "as long as that of any labels for each tick."
            )
        ticks = int(lengths.max())
    return {
        "outputs": outputs[0] if len(outputs) == 1 else outputs or None,
        "ticks": ticks,
        "input_per_tick": input_per_tick,
        "labels_per_tick": per_tick,
    }


def _needs_masks(spec: Spec, splits: Mapping[str, _Read]) -> bool:
    """Say whether any split has gaps, or sequences of another length."""
    lengths = [lengths_of(split.inputs) for split in splits.values()]
    differ = any(x is not None and (x != spec.input_shape[0]).any() for x in lengths)
    is_sequence = spec.axes[0] != "feature"
    return (is_sequence and differ) or any(
        input_reading.has_gaps(x.inputs) for x in splits.values()
    )


def _numbered_groups(groups: Any, count: int) -> np.ndarray | None:
    if groups is None:
        return None
    names = as_array(groups, "groups")
    if names.shape != (count,):
        raise TideError(f"groups needs one entry for each of {count} examples, not {names.shape}.")
    if (absent := missing(names) if names.dtype.kind not in "SUT" else np.zeros(0, bool)).any():
        raise TideError(f"Example {absent.argmax()} has no group. Give each example one.")
    return np.unique(names.astype(str), return_inverse=True)[1]


def _assemble(splits: Mapping[str, _Read], groups: np.ndarray | None, spec: Spec) -> Task:
    """Return the task that the splits make when they are read as a spec says."""
    sources = {
        name: _source(spec, split, name, groups if name == "training" else None)
        for name, split in splits.items()
    }
    is_bytes = {name: split.inputs[0].dtype == np.uint8 for name, split in splits.items()}
    if spec.kind == "images" and len(set(is_bytes.values())) > 1:
        raise TideError("Some splits' pictures are uint8 and some are not. Give all on one scale.")
    if "test" in sources:
        return Task(spec, sources["training"], sources["test"], sources.get("validation"))
    kept, held_out = split_off(sources["training"], _HELD_OUT, seed=0)
    name = "a held-out share" if groups is None else "the held-out groups"
    return Task(spec, kept, held_out, sources.get("validation"), test_name=name)


def _source(spec: Spec, split: _Read, name: str, groups: np.ndarray | None) -> ArraySource:
    inputs: Any = split.inputs
    labels = encode(split.labels, spec.target, f"the {name} labels")
    axes = len(spec.output_shape)
    is_by_place = axes and spec.output_shape == spec.input_shape[:axes] and not spec.ticks
    if is_by_place and labels.shape[1:] == getattr(inputs, "shape", ())[1 : 1 + axes]:
        spec = _sized(spec, labels.shape[1:])
    if not is_resizable(spec):
        inputs = spec.for_prepared().as_examples(inputs, f"the {name} inputs")
    elif isinstance(inputs, np.ndarray) and inputs.ndim == 3:
        inputs = inputs[..., None]
    lengths, wanted = lengths_of(inputs), spec.label_shape
    if spec.input_per_tick and spec.labels_per_tick and lengths is not None:
        wanted = (int(lengths.max()), *spec.output_shape)
    if labels.shape[1:] != wanted:
        raise TideError(
            f"The {name} labels have the shape {labels.shape}, but an example of the training set "
            f"has labels of the shape {wanted}."
        )
    return ArraySource(split.unequal or inputs, labels, groups)


def _sized(spec: Spec, places: tuple[int, ...]) -> Spec:
    """Return the spec of examples with a label at each place, for another size."""
    if places == spec.output_shape:
        return spec
    if isinstance(spec, PictureSpec):
        return PictureSpec.exact((), (*places, spec.channels), target=spec.target, outputs=places)
    assert isinstance(spec, ArraySpec)
    return dataclasses.replace(spec, shape=(*places, *spec.shape[len(places) :]), outputs=places)


def _measured(spec: Any, task: Task) -> Spec:
    """Add the scaling. Square 8-bit pictures become resizable, as those in files are."""
    train: Any = task.train
    target = spec.target.fitted(as_table(train.labels, spec.output_shape))
    if spec.kind == "tokens":
        return dataclasses.replace(spec, target=target)
    indices = getattr(train, "indices", None)
    inputs = (train if indices is None else train.whole).inputs
    side, channels = spec.shape[0], spec.shape[-1]
    scale = input_reading.moments(inputs, indices, channels)
    square = spec.input_shape == (side, side, channels) and channels in (1, 3)
    # Resizing, cropping or flipping a picture would part it from the labels of its pixels.
    if spec.kind == "images" and square and len(spec.output_shape) < 2 and inputs.dtype == np.uint8:
        spec, scale = dataclasses.replace(spec, fit="crop", deep=False), scale / 255
    mean, std = (tuple(x.tolist()) for x in scale)
    return dataclasses.replace(spec, target=target, mean=mean, std=std)
