"""Classify inputs, from memory or from files."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array
from numpy.typing import NDArray

from tide_jax.compat import formerly
from tide_jax.data import Batch, Spec
from tide_jax.inference.batching import check_inputs, map_inputs
from tide_jax.inference.forward import Forward
from tide_jax.models.base import Classifier, Scalar, Variables
from tide_jax.runtime.programs import compile_kept
from tide_jax.tasks.answers import Answers, read_answers

_SMALL_BATCHES = (1, 8, 32)


@dataclasses.dataclass(frozen=True, eq=False)
class Prediction:
    """A model's answer to each example.

    Attributes:
        logits: (tick, example, [output], class). After an early exit, the last logits repeat.
        labels: The predicted classes, in the shape of the task's labels; see `info.class_names`.
        probability: The softmax probability of each.
        certainty: 1 − entropy / log C, as a mean over the outputs.
        tick: The tick that answered, counted from 1; the last, where each tick has labels.
        ticks_run: How many ticks the example was given.
    """

    logits: NDArray[np.float32]
    labels: NDArray[np.int32]
    probability: NDArray[np.float32]
    certainty: NDArray[np.float32]
    tick: NDArray[np.int32]
    ticks_run: NDArray[np.int32]


@formerly(images="inputs")
def predict(
    model: Classifier,
    variables: Variables,
    info: Spec,
    inputs: Any,
    *,
    batch_size: int = 128,
    exit_certainty: float | None = None,
) -> Prediction:
    """Classify a batch. Pictures, in an array or a list, are resized and cropped as in evaluation.

    Each example answers at its first tick above `exit_certainty`, or else at its most certain.
    """
    examples = check_inputs(info, inputs)
    size = _padded_size(len(examples), batch_size)
    classify = _classifier(Forward(model, info), variables, size, exit_certainty)
    logits, answers, ticks_run, _ = map_inputs(classify, info, examples, size)
    return Prediction(logits.swapaxes(0, 1), **answers._asdict(), ticks_run=ticks_run)


def _padded_size(count: int, batch_size: int) -> int:
    """Choose among a few batch sizes, so that calls of any length share compiled code."""
    return min([batch_size, *(size for size in _SMALL_BATCHES if size >= count)])


def _classifier(
    forward: Forward, variables: Variables, size: int, threshold: float | None
) -> Callable[[Batch], Any]:
    """Bind `_classify` to as many of this process's devices as can share a batch evenly."""
    forward.check_exit(threshold)
    devices, info = jax.local_devices(), forward.info
    mesh = Mesh(np.array(devices[: math.gcd(size, len(devices))]), ("data",))
    variables = jax.device_put(variables, NamedSharding(mesh, PartitionSpec()))
    rows = NamedSharding(mesh, PartitionSpec("data"))
    inputs = jax.ShapeDtypeStruct((size, *info.input_shape), info.input_dtype, sharding=rows)
    given = (variables, inputs, jax.ShapeDtypeStruct((size,), bool, sharding=rows), threshold)
    classify = compile_kept(_jitted(forward, mesh), given, mesh, "classify", forward)
    return lambda batch: classify(variables, batch.inputs, batch.mask, threshold)


@functools.lru_cache(maxsize=32)
def _jitted(forward: Forward, mesh: Mesh) -> Any:
    return jax.jit(functools.partial(_classify, forward, mesh))


def _classify(
    forward: Forward,
    mesh: Mesh,
    variables: Variables,
    inputs: Array,
    mask: Array,
    threshold: Scalar | None,
) -> tuple[Array, Answers, Array, Array]:
    """Return the logits, the answers, the ticks run and the mask, all leading with the example."""
    whole, rows = PartitionSpec(), PartitionSpec("data")
    logits, ticks_run = jax.shard_map(
        forward.__call__,
        mesh=mesh,
        in_specs=(whole, rows, rows, whole),
        out_specs=(PartitionSpec(None, "data"), rows),
        check_vma=False,
    )(variables, inputs, mask, threshold)
    answers = read_answers(logits, per_tick=forward.info.labels_per_tick)
    return logits.swapaxes(0, 1), answers, ticks_run, mask
