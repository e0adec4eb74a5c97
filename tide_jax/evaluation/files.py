"""A run's answers to the pictures and arrays in files."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.data import DataInfo, FileSource, Spec, eval_batches
from tide_jax.errors import TideError
from tide_jax.inference.batching import map_batches
from tide_jax.inference.forward import Forward
from tide_jax.inference.prediction import Prediction, _classifier, _padded_size
from tide_jax.tasks.answers import Answers
from tide_jax.trained import TrainedModel


def predict_files(
    run: TrainedModel, paths: Sequence[Path], exit_certainty: float | None = None
) -> Iterator[dict[str, Any]]:
    """Yield each picture's answer, holding one batch in memory. Skipped files yield nothing."""
    if not isinstance(run.info, DataInfo):
        raise TideError("This model does not read picture files. Give it a .npy file of examples.")
    size = _padded_size(len(paths), run.config.eval.batch_size)
    source = FileSource((path, 0) for path in paths)
    classify = _classifier(Forward(run.model, run.info), run.variables, size, exit_certainty)
    unlabelled = dataclasses.replace(run.info, outputs=None, labels_per_tick=False)
    with eval_batches(source, unlabelled, run.config.data, batch_size=size) as batches:
        for number, (_, answers, _, mask) in enumerate(map_batches(classify, batches)):
            for row in np.flatnonzero(mask).tolist():
                yield {"path": str(paths[number * size + row]), **_row(answers, row, run.info)}


def predict_array_file(
    run: TrainedModel, path: Path, exit_certainty: float | None = None
) -> Iterator[dict[str, Any]]:
    """Yield the answer to each example in a .npy file."""
    try:
        inputs = np.load(path, mmap_mode="r")
    except (ValueError, EOFError) as error:
        raise TideError(f"{path} is not a .npy file of numbers: {error}") from error
    try:
        answers = run.predict(inputs, exit_certainty)
    except TideError as error:
        raise TideError(f"{path}: {error}") from error
    for row in range(len(answers.tick)):
        yield {"path": str(path), "index": row, **_row(answers, row, run.info)}


def _row(answers: Answers | Prediction, row: int, info: Spec) -> dict[str, Any]:
    return {
        "label": np.vectorize(info.class_names.__getitem__, "O")(answers.labels[row]).tolist(),
        **{name: getattr(answers, name)[row].tolist() for name in Answers._fields[1:]},
    }
