"""Tasks from a user's arrays, or from a function that draws examples."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tide_jax.data import UNGRADED, ArraySource, ArraySpec, DataInfo, GeneratedSource, Spec
from tide_jax.data.array_spec import RANKS, as_array, as_numbers, is_whole, refuse_any
from tide_jax.data.splitting import split_off
from tide_jax.errors import TideError, suggest
from tide_jax.runtime.console import warn
from tide_jax.tasks.labels import as_labels, find_classes, to_class_numbers
from tide_jax.tasks.task import Task

Split = tuple[Any, ...]
"""(inputs, labels), or (inputs, labels, mask) where the mask marks the labels that are graded."""

_HELD_OUT = 0.1
_MOST_UNDECLARED_TOKENS = 1_000_000
_MEASURED = 1000
_CHUNK = 2**22


def from_arrays(
    train: Split,
    test: Split | None = None,
    validation: Split | None = None,
    *,
    classes: int | Sequence[str] | None = None,
    kind: str | None = None,
    vocabulary: int | None = None,
    input_per_tick: bool = False,
    labels_per_tick: bool = False,
) -> Task:
    """Return the task of answering `labels` to `inputs`.

    Floats and pictures are standardised, each feature or channel by the training set's mean and
    deviation. A run stores those, so `predict` takes inputs as they are given here.

    Args:
        train: (inputs, labels) or (inputs, labels, mask). Labels are (example, [tick], [output]):
            class numbers, with −1 or a false mask for what is ungraded, or class names.
        test: The same, to be scored. Without it, a tenth of `train` is held out.
        validation: If given, training scores this in place of `test`.
        classes: Their number or their names. The default is what the training labels show.
        kind: What the inputs are. By default, integers (example, length) are "tokens"; floats
            (example, features) or (example, length, features) are "floats"; and uint8 (example,
            height, width) or any (example, height, width, channels) are "images".
        vocabulary: The number of token ids. The default is what the training inputs show.
        input_per_tick: Axis 1 of the inputs is the tick: the model sees one slice at a time.
        labels_per_tick: Axis 1 of the labels is the tick: each is graded on its own labels.

    Example:
        >>> x = np.random.default_rng(0).normal(size=(200, 12, 3))
        >>> task = from_arrays(train=(x[:150], x[:150, 0] > 0), test=(x[150:], x[150:, 0] > 0))
        >>> task.info.kind, task.info.label_shape
        ('floats', (3,))
    """
    inputs, labels = _unpack(train, "training")
    grading = _describe_labels(labels, classes, labels_per_tick)
    spec = _describe(inputs, grading, kind, vocabulary, input_per_tick)
    training = _source(spec, inputs, labels, "training")
    others = {
        name: _source(spec, *_unpack(split, name), name)
        for name, split in (("test", test), ("validation", validation))
        if split is not None
    }
    for name, source in others.items():
        if spec.kind == "images" and (source.inputs.dtype == np.uint8) != (
            inputs.dtype == np.uint8
        ):
            raise TideError(
                f"The training pictures are {inputs.dtype} and the {name} pictures "
                f"{source.inputs.dtype}. Give both on one scale."
            )
    if test is not None:
        info = _measured(spec, training.inputs)
        return Task(info, training, others["test"], others.get("validation"))
    kept, held_out = split_off(training, _HELD_OUT, seed=0)
    info = _measured(spec, training.inputs[kept.indices])
    return Task(info, kept, held_out, others.get("validation"), test_name="a held-out share")


def from_function(
    make: Callable[[np.random.Generator], tuple[Any, Any]],
    *,
    test_examples: int = 2000,
    **options: Any,
) -> Task:
    """Return a task whose training examples never repeat: each is drawn afresh by `make`.

    An example follows from the run's seed and its position, so a run resumes to the bit. The test
    and validation sets are the same for every seed. They come from other streams than training,
    but can meet its examples by chance where few are possible.

    Args:
        make: Takes a NumPy generator, its only source of randomness, and returns (input, labels).
        test_examples: The size of the test set, and of the validation set that training scores.
        **options: As for `from_arrays`. The defaults come from a thousand examples.

    Example:
        >>> def majority(random):
        ...     bits = random.integers(2, size=7)
        ...     return bits, int(bits.sum() > 3)
        >>> from_function(majority).info.vocabulary
        2
    """
    if test_examples < 1:
        raise TideError(f"test_examples must be at least 1, not {test_examples}.")
    drawn = GeneratedSource(make, 0, _MEASURED)
    examples = [drawn[index] for index in range(_MEASURED)]
    if not all(isinstance(example, tuple) and len(example) == 2 for example in examples):
        raise TideError("The function must return (input, labels) of one example.")
    if not all(map(np.array_equal, drawn[0], examples[0])):
        raise TideError("The function must take all its randomness from the generator it is given.")
    inputs, labels = (as_array(x, "the generated examples") for x in zip(*examples, strict=True))
    if labels.dtype.kind == "U":
        raise TideError("Generated labels must be class numbers. Name them with classes=...")
    info = from_arrays((inputs, labels), (inputs, labels), **options).info
    test, validation = (GeneratedSource(make, stream, test_examples) for stream in (1, 2))
    return Task(info, drawn, test, validation)


def _unpack(split: Split, name: str) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(split, tuple | list) or len(split) not in (2, 3):
        raise TideError(f"The {name} set must be (inputs, labels) or (inputs, labels, mask).")
    inputs = as_numbers(split[0], f"the {name} inputs")
    labels = as_labels(split[1], f"the {name} labels")
    if not (inputs.ndim and labels.ndim and inputs.size and len(inputs) == len(labels)):
        raise TideError(
            f"The {name} set needs a label for each input, and at least one. Its inputs have "
            f"the shape {inputs.shape}, and its labels {labels.shape}."
        )
    if len(split) == 2:
        return inputs, labels
    mask = as_numbers(split[2], f"the {name} mask").astype(bool)
    if mask.shape != labels.shape[: mask.ndim] or labels.dtype.kind == "U":
        raise TideError(
            f"The {name} mask {mask.shape} must have the shape of the labels {labels.shape}, "
            "and those must be numbers."
        )
    mask = np.expand_dims(mask, tuple(range(mask.ndim, labels.ndim)))
    return inputs, np.where(mask, labels, np.int32(UNGRADED))


def _describe_labels(
    labels: np.ndarray, classes: int | Sequence[str] | None, per_tick: bool
) -> dict[str, Any]:
    axes = 2 if per_tick else 1
    if labels.ndim not in (axes, axes + 1):
        raise TideError(
            "Labels are (example,) or (example, output); with labels_per_tick=True, (example, "
            f"tick) or (example, tick, output). The training labels have the shape {labels.shape}."
        )
    return {
        "class_names": find_classes(labels, classes),
        "outputs": labels.shape[axes] if labels.ndim > axes else None,
        "ticks": labels.shape[1] if per_tick else None,
        "labels_per_tick": per_tick,
    }


def _describe(
    inputs: np.ndarray,
    grading: dict[str, Any],
    kind: str | None,
    vocabulary: int | None,
    per_tick: bool,
) -> ArraySpec:
    if per_tick:
        if inputs.ndim < 2 or grading["ticks"] not in (None, inputs.shape[1]):
            raise TideError(
                f"With input_per_tick=True, axis 1 of the training inputs {inputs.shape} is the "
                "tick, and must be as long as that of any labels for each tick."
            )
        grading = grading | {"ticks": inputs.shape[1], "input_per_tick": True}
    shape = inputs.shape[2 if per_tick else 1 :] or (1,)
    kind = kind or _guess_kind(shape, inputs.dtype)
    if kind not in RANKS:
        raise TideError(f"There is no kind of input {kind!r}. {suggest(kind, RANKS)}")
    if kind == "tokens" and vocabulary is None:
        rule = 'Integers are taken for token ids from 0 on. For measurements, pass kind="floats".'
        wrong = ~is_whole(inputs, 0, _MOST_UNDECLARED_TOKENS)
        refuse_any(inputs, wrong, "the training inputs", rule)
        vocabulary = int(inputs.max()) + 1
    if kind == "images" and len(shape) == 2:
        shape += (1,)
    if kind == "images" and len(shape) == 3 and shape[0] in (1, 3) and min(shape[1:]) > 4:
        raise TideError(
            f"Pictures of the shape {shape} seem to have their channels first. "
            "Move them last, with np.moveaxis(x, -3, -1)."
        )
    return ArraySpec(kind=kind, shape=shape, vocabulary=int(vocabulary or 0), **grading)


def _guess_kind(shape: tuple[int, ...], dtype: np.dtype) -> str:
    if len(shape) > 2 or (len(shape) == 2 and dtype == np.uint8):
        return "images"
    return "tokens" if len(shape) == 1 and dtype.kind != "f" else "floats"


def _source(spec: ArraySpec, inputs: np.ndarray, labels: np.ndarray, name: str) -> ArraySource:
    if labels.shape[1:] != spec.label_shape:
        raise TideError(
            f"The {name} labels have the shape {labels.shape}, but an example of the training set "
            f"has labels of the shape {spec.label_shape}."
        )
    return ArraySource(
        spec.as_examples(inputs, f"the {name} inputs"),
        to_class_numbers(labels, spec.class_names, f"the {name} labels"),
    )


def _measured(spec: ArraySpec, inputs: np.ndarray) -> Spec:
    """Add the scaling. Square 8-bit pictures get the spec of a set of picture files."""
    if spec.kind == "tokens":
        return spec
    mean, std = _moments(inputs)
    if np.any(lost := (std > 0) & (std < 1e-6 * np.abs(mean))):
        warn(f"Feature {lost.argmax()} varies too little for float32. Subtract its mean.")
    std = np.where(std > 1e-9 * np.abs(mean), std, 1)  # A constant feature stays finite.
    side, channels = spec.shape[0], spec.shape[-1]
    square = spec.shape == (side, side, channels) and channels in (1, 3)
    if inputs.dtype == np.uint8 and square and not spec.input_per_tick:
        fields = {x.name: getattr(spec, x.name) for x in dataclasses.fields(Spec)}
        fields |= {"mean": tuple((mean / 255).tolist()), "std": tuple((std / 255).tolist())}
        return DataInfo(image_size=side, channels=channels, resize=side, **fields)
    return dataclasses.replace(spec, mean=tuple(mean.tolist()), std=tuple(std.tolist()))


def _moments(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and deviation along the last axis, without a float64 copy of everything."""
    axes = tuple(range(inputs.ndim - 1))
    mean = inputs.mean(axes, np.float64)
    chunks = np.array_split(inputs, -(-inputs.size // _CHUNK))
    squares = sum(np.square(chunk - mean).sum(axes) for chunk in chunks)
    return mean, np.sqrt(squares * inputs.shape[-1] / inputs.size)
