"""Score a model on a source, over all devices and processes."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float, Int

from tide_jax.config import Config
from tide_jax.data import UNGRADED, Batch, Source, Spec, eval_batches
from tide_jax.data.batches import Transform
from tide_jax.errors import TideError
from tide_jax.evaluation.scores import Scores
from tide_jax.inference.batching import concatenate, map_batches
from tide_jax.inference.forward import Forward
from tide_jax.models.base import Classifier, Scalar, Variables
from tide_jax.runtime import memory
from tide_jax.runtime.devices import shard_batch
from tide_jax.tasks import Task
from tide_jax.tasks.answers import answering_logits, graded_by_tick, read_answers, tick_certainty
from tide_jax.tasks.loss import task_loss


class Evaluator:
    """Call it with variables and a source. It compiles once for sources of one size.

    Args:
        exit_certainty: Stop each example at its first tick above this certainty.
        classes: Let only these labels compete. The source's labels then index this list.
        task: Gives the loss and further scores, if it has its own.
    """

    def __init__(
        self,
        model: Classifier,
        info: Spec,
        config: Config,
        mesh: Mesh,
        *,
        exit_certainty: float | None = None,
        classes: Sequence[int] | None = None,
        task: Task | None = None,
    ) -> None:
        forward = Forward(model, info, tuple(classes) if classes else None)
        forward.check_exit(exit_certainty)
        self._config, self._mesh = copy.deepcopy(config), mesh
        self._exit_certainty = exit_certainty
        self._task = task
        self._compiled: dict[int, jax.stages.Compiled] = {}
        names = tuple(info.class_names[i] for i in classes) if classes else info.class_names
        self._info = dataclasses.replace(info, class_names=names)
        self._replicated = NamedSharding(mesh, PartitionSpec())
        loss = functools.partial(task.loss if task else task_loss, config=self._config.loss)
        # Each device works alone on its rows, so that its early exits wait for no other's.
        per_device = jax.shard_map(
            functools.partial(_score_batch, forward, loss),
            mesh=mesh,
            in_specs=(PartitionSpec(), PartitionSpec("data"), PartitionSpec()),
            out_specs=PartitionSpec("data"),
            check_vma=False,
        )
        self._score = jax.jit(per_device, out_shardings=self._replicated)

    def __call__(
        self,
        variables: Variables,
        source: Source,
        *,
        transform: Transform | None = None,
        advance: Callable[[int], object] = lambda count: None,
    ) -> Scores:
        """Score every example once. All processes must call it, and all get the same scores.

        Args:
            transform: Changes each preprocessed image; see `eval_batches`.
            advance: Is told the number of examples in each batch, for a progress bar.
        """
        if not len(source):
            raise TideError(f"There are no {self._info.noun} to score.")
        devices = self._mesh.size
        size = -(-min(self._config.eval.batch_size, len(source)) // devices) * devices
        variables = jax.device_put(variables, self._replicated)
        compiled = self._compile_if_it_fits(variables, size)

        def score(batch: Batch) -> dict[str, Array]:
            return compiled(variables, shard_batch(self._mesh, batch), self._exit_certainty)

        parts: list[dict[str, np.ndarray]] = []
        with eval_batches(
            source,
            self._info,
            self._config.data,
            batch_size=size,
            process_index=jax.process_index(),
            process_count=jax.process_count(),
            transform=transform,
        ) as batches:
            for part in map_batches(score, batches):
                self._info.check_labels(part["label"])
                advance(min(size, len(source) - len(parts) * size))
                parts.append(part)
        scores = self._collect(concatenate(parts), len(source))
        if not (task := self._task):
            return scores
        ratings = task.difficulty(scores.label)
        difficulty = None if ratings is None else (task.difficulty_name, np.asarray(ratings))
        return dataclasses.replace(scores, extra=task.scores(scores), difficulty=difficulty)

    def _compile_if_it_fits(self, variables: Variables, size: int) -> jax.stages.Compiled:
        if size in self._compiled:
            return self._compiled[size]
        budget, devices, info = memory.device_budget(), self._mesh.size, self._info
        split = NamedSharding(self._mesh, PartitionSpec("data"))
        forms = [(info.input_shape, info.input_dtype), (info.label_shape, np.int32), ((), bool)]
        needs = []
        for rows in (max(size // devices >> halvings, 1) * devices for halvings in range(20)):
            batch: Any = [jax.ShapeDtypeStruct((rows, *x), y, sharding=split) for x, y in forms]
            given = (variables, Batch(*batch), self._exit_certainty)
            compiled = self._score.lower(*given).compile()
            needs.append(memory.memory_per_device(compiled)["total"])
            if needs[-1] <= budget or rows == devices:
                break
        if needs[0] > budget:
            way = (
                f"--config.eval.batch_size={rows} fits" if needs[-1] <= budget else "No batch fits"
            )
            raise TideError(f"{memory.shortage('scoring', needs[0], budget)}\n{way}.")
        return self._compiled.setdefault(size, compiled)

    def _collect(self, columns: dict[str, Any], total: int) -> Scores:
        read = columns.pop("mask")
        if not read.any():
            raise TideError(f"None of the {total} {self._info.noun} could be read.")
        graded = (columns["label"] != UNGRADED).reshape(len(read), -1).any(1)
        index = np.flatnonzero(read & graded)
        if not index.size:
            raise TideError(f"None of the {total} {self._info.noun} has a label that is graded.")
        return Scores(
            class_names=self._info.class_names,
            exit_certainty=self._exit_certainty,
            skipped=total - int(read.sum()),
            index=index,
            labels_per_tick=self._info.labels_per_tick,
            **{name: column[index] for name, column in columns.items()},
        )


def _score_batch(
    forward: Forward,
    loss: Callable[[Array, Array], Array],
    variables: Variables,
    batch: Batch,
    threshold: Scalar | None,
) -> dict[str, Array]:
    inputs, labels, mask = map(jnp.asarray, batch)
    per_tick = forward.info.labels_per_tick
    logits, ticks_run = forward(variables, inputs, mask, threshold, labels)
    answers = read_answers(logits, labels, per_tick=per_tick)
    chosen = answering_logits(logits, answers.tick, per_tick=per_tick)
    log_p = jax.nn.log_softmax(chosen)
    return {
        "mask": mask,
        "label": labels,
        "prediction": answers.labels,
        "probability": answers.probability,
        "certainty": answers.certainty,
        "tick": answers.tick,
        "ticks_run": ticks_run,
        "rank": _rank(chosen, labels),
        "loss": loss(logits, labels),
        "cross_entropy": -jnp.take_along_axis(log_p, labels[..., None], -1)[..., 0],
        "rank_by_tick": _rank(logits, graded_by_tick(logits, labels)[0]).swapaxes(0, 1),
        "certainty_by_tick": tick_certainty(logits, None if per_tick else labels).T,
    }


def _rank(logits: Float[Array, "... classes"], labels: Int[Array, "..."]) -> Array:
    """Count the classes ahead of the true one. Ties go as in argmax, and NaN is never right."""
    labels = jnp.broadcast_to(labels, logits.shape[:-1])[..., None]
    own = jnp.take_along_axis(logits, labels, axis=-1)
    earlier = jax.lax.broadcasted_iota(jnp.int32, logits.shape, logits.ndim - 1) < labels
    ahead = jnp.where(earlier, logits >= own, logits > own).sum(-1)
    return jnp.where(jnp.isnan(logits).any(-1), jnp.iinfo(jnp.int32).max, ahead)
