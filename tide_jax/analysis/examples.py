"""The examples that the instruments look at."""

import dataclasses
import os
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tide_jax import data
from tide_jax.data.pictures.spec import is_resizable
from tide_jax.data.spec import real_steps
from tide_jax.data.splits.sampling import sample_indices
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn
from tide_jax.trained import TrainedModel


class Examples(NamedTuple):
    """Prepared inputs, their labels where known, and their names."""

    inputs: np.ndarray
    labels: np.ndarray | None
    names: list[str]


def taking_prepared(run: TrainedModel) -> TrainedModel:
    """Return the run as it must read `Examples`, which are cropped and coded already."""
    info = run.info.for_prepared()
    return run if info == run.info else dataclasses.replace(run, info=info)


def from_files(run: TrainedModel, paths: Iterable[str | os.PathLike[str]], most: int) -> Examples:
    """Read picture files, and folders of them, up to a number."""
    if not is_resizable(run.info):
        raise TideError("This model does not read picture files. Choose test examples instead.")
    files = data.find_images(paths)
    if len(files) > most:
        warn(f"Using the first {most} of {len(files)} pictures.")
        del files[most:]
    images = [
        data.prepare(data.read_image(file, run.info.channels, run.info.reading), run.info)
        for file in files
    ]
    return Examples(np.stack(images), None, [file.name for file in files])


def sample(run: TrainedModel, source: data.Source, count: int) -> Examples:
    """Draw at most `count` test examples, the same each time."""
    return from_indices(run, source, sample_indices(source, count))


def from_indices(
    run: TrainedModel, source: data.Source, indices: Sequence[int] | np.ndarray
) -> Examples:
    """Read these test examples, but for broken ones that `data.skip_broken` passes over."""
    noun = run.info.noun.removesuffix("s")
    for index in indices:
        if not 0 <= index < len(source):
            raise TideError(f"There is no test {noun} {index}. Choose from 0-{len(source) - 1}.")
    chosen = np.asarray(indices)
    size = min(len(chosen), run.config.eval.batch_size)
    batches = data.eval_batches(
        data.Subset(source, chosen), run.info, run.config.data, batch_size=size
    )
    images, labels, mask = map(np.concatenate, zip(*batches, strict=True))
    if not mask.any():
        raise TideError("None of the chosen test images can be read. Choose others.")
    names = [f"test {noun} {index}" for index in chosen[mask[: len(chosen)]]]
    return trimmed(run.info.for_source(source), Examples(images[mask], labels[mask], names))


def trimmed(info: data.Spec, examples: Examples) -> Examples:
    """Cut off the steps that are padding in all of the examples."""
    inputs, labels, names = examples
    if not (info.masked and info.any_length):
        return examples
    longest = real_steps(inputs).max()
    if info.input_per_tick and info.labels_per_tick and labels is not None:
        labels = labels[:, : (longest := max(longest, real_steps(labels).max()))]
    return Examples(inputs[:, :longest], labels, names)
