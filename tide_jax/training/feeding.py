"""What the trainer takes from a data set."""

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from tide_jax.data import Batch, Dataset, Source
from tide_jax.devices import shard_batch
from tide_jax.errors import TideError
from tide_jax.evaluation.held_out import sample


def to_devices(batch: Batch, mesh: Mesh) -> tuple[Array, Array]:
    """Return global images and labels. Sound examples are repeated in place of broken ones."""
    images, labels, sound = batch
    if not sound.any():
        raise TideError(
            f"No image in a batch of process {jax.process_index()} could be read. Check data.dir."
        )
    if not sound.all():
        rows = np.arange(len(sound))
        rows[~sound] = np.resize(rows[sound], (~sound).sum())
        images, labels = images[rows], labels[rows]
    return shard_batch(mesh, (images, labels))


def held_out(dataset: Dataset, most: int) -> Source:
    """Return the validation set, or without one the test set; or a fixed sample of `most`."""
    source = dataset.test if dataset.validation is None else dataset.validation
    return sample(source, most or None)
