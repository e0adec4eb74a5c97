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
from tide_jax.config.loss import LossConfig
from tide_jax.data import Batch, Source, Spec, eval_batches
from tide_jax.data.pipeline.batches import Transform
from tide_jax.errors import TideError
from tide_jax.inference.batching import concatenate, map_batches
from tide_jax.inference.forward import Forward
from tide_jax.models.base import Classifier, Scalar, Variables
from tide_jax.runtime import memory
from tide_jax.runtime.devices import compiler_options, shard_batch
from tide_jax.targets import Classes, Outcomes, is_graded
from tide_jax.targets.class_scores import Scores
from tide_jax.tasks import Task
from tide_jax.tasks.answers import (
    answers_from,
    graded_by_tick,
    tick_certainty,
)
from tide_jax.tasks.task import grade, own_loss

_LIKE_LABELS = ("label", "prediction", "probability", "rank", "cross_entropy")


class Evaluator:
    """Call it with variables and a source. It compiles once for sources of one size.

    Args:
        exit_certainty: Stop each example at its first tick above this certainty.
        classes: Let only these labels compete. The source's labels then index this list.
        task: Gives the loss and further scores, if it has its own.
        ticks: Run for so many ticks, in place of those that the model was trained with.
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
        ticks: int | None = None,
    ) -> None:
        self._forward = Forward(model, info, tuple(classes) if classes else None, ticks)
        self._forward.check_exit(exit_certainty)
        if info.labels_per_tick and ticks not in (None, info.ticks):
            raise TideError(
                f"This task has labels for {info.ticks} ticks, so {ticks} have no score."
            )
        self._config, self._mesh = copy.deepcopy(config), mesh
        self._exit_certainty = exit_certainty
        self._task = task
        self._compiled: dict[tuple[Forward, int], jax.stages.Compiled] = {}
        names = tuple(info.class_names[i] for i in classes) if classes else info.class_names
        self._info = dataclasses.replace(info, class_names=names)
        self._replicated = NamedSharding(mesh, PartitionSpec())

    def __call__(
        self,
        variables: Variables,
        source: Source,
        *,
        transform: Transform | None = None,
        advance: Callable[[int], object] = lambda count: None,
    ) -> Any:
        """Score every example once. All processes must call it, and all get the same scores.

        Args:
            variables: The model's variables, as in `run.variables`.
            source: The examples to score.
            transform: Changes each preprocessed image; see `eval_batches`.
            advance: Is told the number of examples in each batch, for a progress bar.

        Returns:
            `Scores` for classes, and `Outcomes` for any other target.
        """
        if not len(source):
            raise TideError(f"There are no {self._info.noun} to score.")
        devices = self._mesh.size
        size = -(-min(self._config.eval.batch_size, len(source)) // devices) * devices
        variables = jax.device_put(variables, self._replicated)
        fitted = self._forward.info.for_source(source)
        forward = dataclasses.replace(self._forward, info=fitted)
        compiled = self._compile_if_it_fits(forward, variables, size)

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
                self._info.check_labels(part["label"][part["mask"]])
                advance(min(size, len(source) - len(parts) * size))
                parts.append(part)
        columns = concatenate(parts)
        settled = columns.pop("settled")
        scores = self._collect(columns, len(source), forward.kept_ticks)
        if settled is not None:
            name = self._forward.model.finishing.split()[-1]
            scores = dataclasses.replace(scores, extra={name: settled[scores.index].mean()})
        if not (task := self._task):
            return scores
        ratings = task.difficulty(scores.label)
        difficulty = None if ratings is None else (task.difficulty_name, np.asarray(ratings))
        extra = scores.extra | task.scores(scores)
        return dataclasses.replace(scores, extra=extra, difficulty=difficulty)

    def trace(
        self, variables: Variables, size: int, forward: Forward | None = None
    ) -> jax.stages.Traced:
        """Return the scoring of a batch as traced, which can be lowered for any platform.

        Args:
            variables: The model's variables, or their shapes.
            size: The examples of a batch.
            forward: How the model is run, if not as this evaluator runs it.
        """
        forward, split = forward or self._forward, NamedSharding(self._mesh, PartitionSpec("data"))
        info = forward.info
        forms = [(info.input_shape, info.input_dtype), (info.label_shape, info.target.dtype)]
        forms.append(((), np.dtype(bool)))
        batch: Any = [jax.ShapeDtypeStruct((size, *x), y, sharding=split) for x, y in forms]
        loss = own_loss(self._task)
        # A user's loss may read anything of its task, so its code is never taken for another's.
        score = (_scorer if loss else _shared_scorer)(forward, loss, self._config.loss, self._mesh)
        return score.trace(variables, Batch(*batch), self._exit_certainty)

    def _compile_if_it_fits(
        self, forward: Forward, variables: Variables, size: int
    ) -> jax.stages.Compiled:
        if (forward, size) in self._compiled:
            return self._compiled[forward, size]
        budget, devices, needs = memory.device_budget(), self._mesh.size, []
        for rows in (max(size // devices >> halvings, 1) * devices for halvings in range(20)):
            compiled = self.trace(variables, rows, forward).lower().compile(compiler_options())
            needs.append(memory.memory_per_device(compiled)["total"])
            if needs[-1] <= budget or rows == devices:
                break
        if needs[0] > budget:
            way = (
                f"--config.eval.batch_size={rows} fits" if needs[-1] <= budget else "No batch fits"
            )
            raise TideError(f"{memory.shortage('scoring', needs[0], budget)}\n{way}.")
        return self._compiled.setdefault((forward, size), compiled)

    def _collect(
        self, columns: dict[str, Any], total: int, kept: tuple[int, ...]
    ) -> Scores | Outcomes:
        info, read = self._info, columns.pop("mask")
        if not read.any():
            raise TideError(f"None of the {total} {info.noun} could be read.")
        index = np.flatnonzero(read & is_graded(columns["label"]).reshape(len(read), -1).any(1))
        if not index.size:
            raise TideError(f"None of the {total} {info.noun} has a label that is graded.")
        columns = {name: x[index] for name, x in columns.items() if x is not None}
        if info.input_per_tick and self._exit_certainty is None:  # Drop the ticks of padding alone.
            kept = kept[: columns["ticks_run"].max()]
            cut = [x for x in columns if x.endswith("_by_tick")]
            cut += [x for x in _LIKE_LABELS if info.labels_per_tick and x in columns]
            columns |= {name: columns[name][:, : len(kept)] for name in cut}
        columns |= {"exit_certainty": self._exit_certainty, "skipped": total - int(read.sum())}
        columns |= {"index": index, "labels_per_tick": info.labels_per_tick, "scored_ticks": kept}
        if isinstance(info.target, Classes):
            return Scores(info.class_names, **columns)
        return Outcomes(info.target, **columns)


def _scorer(
    forward: Forward, loss: Callable[..., Array] | None, config: LossConfig, mesh: Mesh
) -> Any:
    """Each device works alone on its rows, so that its early exits wait for no other's."""
    per_device = jax.shard_map(
        functools.partial(_score_batch, forward, loss, config),
        mesh=mesh,
        in_specs=(PartitionSpec(), PartitionSpec("data"), PartitionSpec()),
        out_specs=PartitionSpec("data"),
        check_vma=False,
    )
    return jax.jit(per_device, out_shardings=NamedSharding(mesh, PartitionSpec()))


_shared_scorer = functools.lru_cache(maxsize=32)(_scorer)


def _score_batch(
    forward: Forward,
    loss: Callable[..., Array] | None,
    config: LossConfig,
    variables: Variables,
    batch: Batch,
    threshold: Scalar | None,
) -> dict[str, Any]:
    inputs, labels, mask = map(jnp.asarray, batch)
    info, target = forward.info, forward.info.target
    ran = forward.run(variables, inputs, mask, threshold, labels)
    answers, logits = answers_from(ran.chosen, ran.certainty, ran.tick, target), ran.logits
    columns = {
        "mask": mask,
        "label": labels,
        "prediction": answers.labels,
        "certainty": answers.certainty,
        "tick": answers.tick,
        "ticks_run": ran.ticks_run,
        "settled": ran.settled,
        "size": info.sizes(inputs),
        "loss": grade(loss, logits, labels, config, target, info.real_ticks(inputs)),
    }
    if not isinstance(target, Classes):
        return columns | {"prediction_by_tick": target.answer(logits).swapaxes(0, 1)}
    log_p = jax.nn.log_softmax(ran.chosen)
    return columns | {
        "probability": answers.probability,
        "rank": _rank(ran.chosen, labels),
        "cross_entropy": -jnp.take_along_axis(log_p, labels[..., None], -1)[..., 0],
        "rank_by_tick": _rank(logits, graded_by_tick(logits, labels)[0]).swapaxes(0, 1),
        "certainty_by_tick": tick_certainty(logits, None if info.labels_per_tick else labels).T,
    }


def _rank(logits: Float[Array, "... classes"], labels: Int[Array, "..."]) -> Array:
    """Count the classes ahead of the true one. Ties go as in argmax, and NaN is never right."""
    labels = jnp.broadcast_to(labels, logits.shape[:-1])[..., None]
    own = jnp.take_along_axis(logits, labels, axis=-1)
    earlier = jax.lax.broadcasted_iota(jnp.int32, logits.shape, logits.ndim - 1) < labels
    ahead = jnp.where(earlier, logits >= own, logits > own).sum(-1)
    return jnp.where(jnp.isnan(logits).any(-1), jnp.iinfo(jnp.int32).max, ahead)
