"""Classify images, from memory or from files."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array
from numpy.typing import NDArray

from tide_jax.data import DataInfo, FileSource, eval_batches, prepare
from tide_jax.errors import TideError
from tide_jax.evaluation.early_exit import check_exit_certainty
from tide_jax.evaluation.forward import Answers, Forward, PixelBatch, read_answers
from tide_jax.evaluation.trained import Trained
from tide_jax.models.base import Classifier, Logits, Scalar, Variables

_SMALL_BATCHES = (1, 8, 32)


@dataclasses.dataclass(frozen=True, eq=False)
class Prediction:
    """A model's answer for each image.

    Attributes:
        logits: (tick, image, class). After an early exit, the last logits repeat.
        labels: The predicted class, an index into `info.class_names`.
        probability: The softmax probability of that class.
        certainty: 1 − entropy / log C.
        tick: The tick that answered, counted from 1.
        ticks_run: How many ticks the image was given.
    """

    logits: NDArray[np.float32]
    labels: NDArray[np.int32]
    probability: NDArray[np.float32]
    certainty: NDArray[np.float32]
    tick: NDArray[np.int32]
    ticks_run: NDArray[np.int32]


def predict(
    model: Classifier,
    variables: Variables,
    info: DataInfo,
    images: NDArray[np.uint8] | Sequence[NDArray[np.uint8]],
    *,
    batch_size: int = 128,
    exit_certainty: float | None = None,
) -> Prediction:
    """Classify uint8 images (NHWC, or a list) of any size, resized and cropped as in evaluation.

    Each answers at its first tick above `exit_certainty`, or else at its most certain tick.
    """
    check_exit_certainty(exit_certainty)
    _check_batch(images)
    size = _padded_size(len(images), batch_size)
    classify = _classifier(Forward(model, info), variables, size)
    parts = []
    for first in range(0, len(images), size):
        chunk = [prepare(np.asarray(image), info) for image in images[first : first + size]]
        padded = np.pad(np.stack(chunk), [(0, size - len(chunk)), (0, 0), (0, 0), (0, 0)])
        mask = np.arange(size) < len(chunk)
        parts.append(jax.device_get(classify(padded, mask, exit_certainty)))
    logits, answers, ticks_run = zip(*parts, strict=True)
    return Prediction(
        np.concatenate(logits, axis=1)[:, : len(images)],
        *(
            np.concatenate(column)[: len(images)]
            for column in (*zip(*answers, strict=True), ticks_run)
        ),
    )


def predict_files(
    run: Trained, paths: Sequence[Path], exit_certainty: float | None = None
) -> Iterator[dict[str, Any]]:
    """Yield each file's answer, holding one batch in memory. Skipped files yield nothing."""
    check_exit_certainty(exit_certainty)
    size = _padded_size(len(paths), run.config.eval.batch_size)
    source = FileSource((path, 0) for path in paths)
    classify = _classifier(Forward(run.model, run.info), run.variables, size)
    with eval_batches(source, run.info, run.config.data, batch_size=size) as batches:
        for number, (images, _, mask) in enumerate(batches):
            _, answers, _ = classify(images, mask, exit_certainty)
            labels, probability, certainty, tick = (column.tolist() for column in answers)
            for row in np.flatnonzero(mask).tolist():
                yield {
                    "path": str(paths[number * size + row]),
                    "label": run.info.class_names[labels[row]],
                    "probability": probability[row],
                    "certainty": certainty[row],
                    "tick": tick[row],
                }


def _padded_size(count: int, batch_size: int) -> int:
    """Choose among a few batch sizes, so that calls of any length share compiled code."""
    return min([batch_size, *(size for size in _SMALL_BATCHES if size >= count)])


def _check_batch(images: NDArray[np.uint8] | Sequence[NDArray[np.uint8]]) -> None:
    shape = getattr(images, "shape", None)
    if shape is not None and (len(shape) < 3 or (len(shape) == 3 and shape[-1] <= 4)):
        raise TideError(
            f"Images must have the shape (batch, height, width, channels), not {shape}. "
            "For one image, pass image[None]."
        )
    if not len(images):
        raise TideError("There are no images to classify. Pass at least one.")


def _classifier(forward: Forward, variables: Variables, size: int) -> Callable[..., Any]:
    """Bind `_classify` to as many of this process's devices as can share a batch evenly."""
    devices = jax.local_devices()
    mesh = Mesh(np.array(devices[: math.gcd(size, len(devices))]), ("data",))
    variables = jax.device_put(variables, NamedSharding(mesh, PartitionSpec()))
    return functools.partial(_classify, forward, mesh, variables)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _classify(
    forward: Forward,
    mesh: Mesh,
    variables: Variables,
    images: PixelBatch,
    mask: Array,
    threshold: Scalar | None,
) -> tuple[Logits, Answers, Array]:
    whole, rows = PartitionSpec(), PartitionSpec("data")
    logits, ticks_run = jax.shard_map(
        forward.__call__,
        mesh=mesh,
        in_specs=(whole, rows, rows, whole),
        out_specs=(PartitionSpec(None, "data"), rows),
        check_vma=False,
    )(variables, images, mask, threshold)
    return logits, read_answers(logits), ticks_run
