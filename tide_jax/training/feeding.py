"""What the trainer takes from a data set."""

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from tide_jax.data import Batch, Source
from tide_jax.errors import TideError
from tide_jax.evaluation.held_out import sample
from tide_jax.runtime.devices import shard_batch
from tide_jax.tasks import Task


def to_devices(batch: Batch, mesh: Mesh) -> tuple[Array, Array]:
    """Return global inputs and labels. Sound examples are repeated in place of broken ones."""
    inputs, labels, sound = batch
    if not sound.any():
        raise TideError(
            f"No image in a batch of process {jax.process_index()} could be read. Check data.dir."
        )
    if not sound.all():
        rows = np.arange(len(sound))
        rows[~sound] = np.resize(rows[sound], (~sound).sum())
        inputs, labels = inputs[rows], labels[rows]
    return shard_batch(mesh, (inputs, labels))


def held_out(task: Task, most: int) -> Source:
    """Return the validation set, or without one the test set; or a fixed sample of `most`."""
    source = task.test if task.validation is None else task.validation
    return sample(source, most or None)
