"""Score a model on a source, over all devices and processes."""

import copy
import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float, Int

from tide_jax.config import Config
from tide_jax.config.loss import LossConfig
from tide_jax.data import Batch, DataInfo, Source, eval_batches
from tide_jax.data.batches import Transform
from tide_jax.devices import shard_batch
from tide_jax.errors import TideError
from tide_jax.evaluation.early_exit import check_exit_certainty
from tide_jax.evaluation.forward import Forward, at_tick, read_answers
from tide_jax.evaluation.scores import Scores
from tide_jax.models.base import Classifier, Scalar, Variables, certainty
from tide_jax.models.task import task_loss


class Evaluator:
    """Call it with variables and a source. It compiles once for sources of one size.

    Args:
        exit_certainty: Stop each example at its first tick above this certainty.
        classes: Let only these labels compete. The source's labels then index this list.
    """

    def __init__(
        self,
        model: Classifier,
        info: DataInfo,
        config: Config,
        mesh: Mesh,
        *,
        exit_certainty: float | None = None,
        classes: Sequence[int] | None = None,
    ) -> None:
        check_exit_certainty(exit_certainty)
        self._info, self._config, self._mesh = info, copy.deepcopy(config), mesh
        self._exit_certainty = exit_certainty
        self._class_names = tuple(info.class_names[i] for i in classes or range(model.classes))
        self._replicated = NamedSharding(mesh, PartitionSpec())
        forward = Forward(model, info, tuple(classes) if classes else None)
        # Each device works alone on its rows, so that its early exits wait for no other's.
        per_device = jax.shard_map(
            functools.partial(_score_batch, forward, self._config.loss),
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
            raise TideError("There are no images to score.")
        devices = self._mesh.size
        size = -(-min(self._config.eval.batch_size, len(source)) // devices) * devices
        variables = jax.device_put(variables, self._replicated)
        parts: list[dict[str, Array]] = []
        with eval_batches(
            source,
            self._info,
            self._config.data,
            batch_size=size,
            process_index=jax.process_index(),
            process_count=jax.process_count(),
            transform=transform,
        ) as batches:
            for number, batch in enumerate(batches):
                # The batch before is fetched only now, so that it ran while this one loaded.
                parts[-1:] = jax.device_get(parts[-1:])
                shards = shard_batch(self._mesh, batch)
                parts.append(self._score(variables, shards, self._exit_certainty))
                advance(min(size, len(source) - number * size))
        return self._collect(jax.device_get(parts), len(source))

    def _collect(self, parts: list[dict[str, Array]], total: int) -> Scores:
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        index = np.flatnonzero(columns.pop("mask"))
        if not index.size:
            raise TideError(f"None of the {total} images could be read.")
        return Scores(
            class_names=self._class_names,
            exit_certainty=self._exit_certainty,
            skipped=total - len(index),
            index=index,
            **{name: column[index] for name, column in columns.items()},
        )


def _score_batch(
    forward: Forward, loss: LossConfig, variables: Variables, batch: Batch, threshold: Scalar | None
) -> dict[str, Array]:
    images, labels, mask = map(jnp.asarray, batch)
    logits, ticks_run = forward(variables, images, mask, threshold)
    answers = read_answers(logits)
    chosen = at_tick(logits, answers.tick)
    return {
        "mask": mask,
        "label": labels,
        "prediction": answers.labels,
        "probability": answers.probability,
        "certainty": answers.certainty,
        "tick": answers.tick,
        "ticks_run": ticks_run,
        "rank": _rank(chosen, labels),
        "loss": task_loss(logits, labels, loss),
        "cross_entropy": optax.softmax_cross_entropy_with_integer_labels(chosen, labels),
        "rank_by_tick": jax.vmap(_rank, (0, None), 1)(logits, labels),
        "certainty_by_tick": certainty(logits).T,
    }


def _rank(logits: Float[Array, "batch classes"], labels: Int[Array, "batch"]) -> Array:
    """Count the classes ahead of the true one. Ties go as in argmax, and NaN is never right."""
    own = jnp.take_along_axis(logits, labels[:, None], axis=1)
    earlier = jnp.arange(logits.shape[1])[None] < labels[:, None]
    ahead = jnp.where(earlier, logits >= own, logits > own).sum(1)
    return jnp.where(jnp.isnan(logits).any(1), jnp.iinfo(jnp.int32).max, ahead)
