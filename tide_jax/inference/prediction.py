"""A model's answers to inputs in memory."""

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

from tide_jax.data import Batch, Spec
from tide_jax.inference.batching import fit_inputs, map_inputs
from tide_jax.inference.forward import Forward
from tide_jax.models.base import Classifier, Scalar, Variables
from tide_jax.runtime.console import warn
from tide_jax.runtime.devices import jit
from tide_jax.targets import Classes
from tide_jax.tasks.answers import Answers, answers_from

_SMALL_BATCHES = (1, 8, 32)


@dataclasses.dataclass(frozen=True, eq=False)
class Prediction:
    """A model's answer to each example.

    Attributes:
        logits: (kept tick, example, [output], class). For values and counts, the last axis has one
            entry. After an early exit, the last logits repeat.
        labels: The answers, in the shape and the coding of the training labels. A class that was
            given by name is its place in `info.class_names`. Where each tick has a label and the
            sequences differ in length, this is a list with an array for each.
        probability: The softmax probability of each class that is answered; None for other targets.
        certainty: 1 − entropy / log C, as a mean over the outputs; NaN for values and counts.
        tick: The tick that answered, counted from 1; the last, where each tick has labels.
        ticks_run: How many ticks the example was given.
        kept_ticks: The tick of each row of `logits`. All are kept, unless over 500 were added to
            those of training. A sheet keeps a few dozen.
        settled: For a sheet, whether each example's answers had stopped changing; otherwise None.
    """

    logits: NDArray[np.float32]
    labels: Any
    probability: Any
    certainty: NDArray[np.float32]
    tick: NDArray[np.int32]
    ticks_run: NDArray[np.int32]
    kept_ticks: tuple[int, ...] = ()
    settled: NDArray[np.bool_] | None = None

    @property
    def values(self) -> Any:
        """The answers, as `labels` holds them: values in the user's units, or expected counts."""
        return self.labels


def predict(
    model: Classifier,
    variables: Variables,
    info: Spec,
    inputs: Any,
    *,
    batch_size: int = 128,
    exit_certainty: float | None = None,
    ticks: int | None = None,
) -> Prediction:
    """Answer a batch of inputs. `Run.predict` is this, for a run.

    Args:
        model: From `build_model`.
        variables: Its weights.
        info: The spec of its task.
        inputs: As in training. Pictures are resized and cropped as in evaluation.
        batch_size: Examples in one call of the model.
        exit_certainty: Stop each example at its first tick above this certainty.
        ticks: Run for so many ticks, in place of those that the model was trained with.

    Returns:
        The answers, with the logits that they were read from.
    """
    info, examples = fit_inputs(info, inputs)
    forward, size = Forward(model, info, ticks=ticks), padded_size(len(examples), batch_size)
    found = answer_in_batches(forward, variables, examples, size, exit_certainty)
    logits, answers, (ticks_run, settled) = found
    kept = forward.kept_ticks[: max(map(len, examples))] if info.input_per_tick else None
    labels, probability = (
        None if x is None else info.unpadded(np.asarray(x), examples)
        for x in (answers.labels, answers.probability)
    )
    if (rule := model.settling_rule) and rule.patience and not settled.all():
        warn(
            f"{(~settled).sum():,} of {len(settled):,} {info.noun} had not {model.finishing} after "
            f"{ticks_run[~settled].max():,} ticks, so their answers may be wrong."
        )
    if isinstance(target := info.target, Classes):
        labels = jax.tree.map(target.as_given, labels)
    kept = kept or forward.kept_ticks
    logits = logits.swapaxes(0, 1)[: len(kept)]
    certainty, tick = np.asarray(answers.certainty), np.asarray(answers.tick)
    return Prediction(logits, labels, probability, certainty, tick, ticks_run, kept, settled)


def answer_in_batches(
    forward: Forward, variables: Variables, examples: Any, size: int, threshold: float | None
) -> tuple[np.ndarray, Answers, Any]:
    """Return the examples' logits, their `Answers`, and (ticks run, settled)."""
    compute = predictor(forward, variables, size, threshold)
    return map_inputs(compute, forward.info, examples, size)[:3]


def padded_size(count: int, batch_size: int) -> int:
    """Choose among a few batch sizes, so that calls of any length share compiled code."""
    return min([batch_size, *(size for size in _SMALL_BATCHES if size >= count)])


def predictor(
    forward: Forward, variables: Variables, size: int, threshold: float | None
) -> Callable[[Batch], Any]:
    """Return a function from a batch to its logits, `Answers`, (ticks run, settled) and mask.

    All lead with the example. It runs on as many of this process's devices as share a batch evenly.
    """
    forward.check_exit(threshold)
    devices = jax.local_devices()
    mesh = Mesh(np.array(devices[: math.gcd(size, len(devices))]), ("data",))
    variables = jax.device_put(variables, NamedSharding(mesh, PartitionSpec()))
    rows = NamedSharding(mesh, PartitionSpec("data"))
    answer = _jitted(forward, mesh)
    return lambda batch: answer(
        variables, *jax.device_put((batch.inputs, batch.mask), rows), threshold
    )


@functools.lru_cache(maxsize=32)
def _jitted(forward: Forward, mesh: Mesh) -> Any:
    whole, rows = PartitionSpec(), PartitionSpec("data")
    specs: dict[str, Any] = {"in_specs": (whole, rows, rows, whole), "out_specs": rows}
    answer = functools.partial(_answer, forward)
    return jit(jax.shard_map(answer, mesh=mesh, check_vma=False, **specs))


def _answer(
    forward: Forward, variables: Variables, inputs: Array, mask: Array, threshold: Scalar | None
) -> tuple[Array, Answers, Any, Array]:
    ran = forward.run(variables, inputs, mask, threshold)
    answers = answers_from(ran.chosen, ran.certainty, ran.tick, forward.info.target)
    return ran.logits.swapaxes(0, 1), answers, (ran.ticks_run, ran.settled), mask
