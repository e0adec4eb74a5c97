"""A sheet of examples as the model will see them."""

import dataclasses

import numpy as np
from matplotlib.figure import Figure

from tide_jax.config.data import DataConfig
from tide_jax.config.user_code import name_of
from tide_jax.data import Batch, Source, Subset, eval_batches, train_batches
from tide_jax.data.splits.sampling import sample_indices
from tide_jax.style import panels, short_name, styled
from tide_jax.targets import is_graded
from tide_jax.tasks import Task, drawing

_COLUMNS, _ROWS = 10, 3


@styled
def contact_sheet(task: Task, config: DataConfig | None = None) -> Figure:
    """Draw training examples after their augmentation, and test examples after their crop.

    Args:
        task: The task whose examples are drawn.
        config: The `data` section of a config, which sets the augmentation.

    Returns:
        The Matplotlib figure.
    """
    assert task.train is not None
    config = config or DataConfig(name=name_of(task))
    config = dataclasses.replace(config, skip_broken=True, workers=0)
    shown = {}
    for title, source in (("Training", _spread(task.train)), ("Test", _spread(task.test))):
        config.batch_size = len(source)
        with (
            train_batches(source, task.info, config, seed=0)
            if title == "Training"
            else eval_batches(source, task.info, config, batch_size=len(source))
        ) as batches:
            shown[title] = _by_class(next(batches))

    rows = [-(-len(inputs) // _COLUMNS) for inputs, _ in shown.values()]
    figure, all_axes = panels(sum(rows) * _COLUMNS, _COLUMNS, height=1.35)
    for axes in all_axes:
        axes.set(xticks=[], yticks=[], frame_on=False)
    for first, (title, (inputs, labels)) in zip(
        (0, rows[0] * _COLUMNS), shown.items(), strict=True
    ):
        for axes, prepared, label in zip(all_axes[first:], inputs, labels, strict=False):
            picture = drawing.picture_of(task.info, prepared).convert("RGB")
            axes.imshow(picture, interpolation="nearest", extent=(0, 1, 0, 1))
            known = label.ndim == 0 and is_graded(label)
            axes.set_xlabel(short_name(task.info.target.describe(label), 14) if known else "")
            axes.set_title(title if axes is all_axes[first] else "")
    return figure


def _spread(source: Source) -> Source:
    """Choose examples at random, but from each class in turn where the labels are known."""
    order = sample_indices(source, len(source) if source.labels is not None else _COLUMNS * _ROWS)
    if source.labels is not None and source.labels.ndim == 1 and source.labels.dtype.kind != "f":
        order = order[np.argsort(source.labels[order], kind="stable")]
        labels = source.labels[order]
        order = order[
            np.argsort(np.arange(len(order)) - labels.searchsorted(labels), kind="stable")
        ]
    return Subset(source, order[: _COLUMNS * _ROWS])


def _by_class(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    inputs, labels = batch.inputs[batch.mask], batch.labels[batch.mask]
    order = np.argsort(labels, kind="stable") if labels.ndim == 1 else slice(None)
    return inputs[order], labels[order]
