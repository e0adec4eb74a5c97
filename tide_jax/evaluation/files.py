"""A run's answers to the pictures and arrays in files."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.data import FileSource, Spec, eval_batches
from tide_jax.data.pictures.spec import is_resizable
from tide_jax.data.series.files import read_file
from tide_jax.data.series.nwb import read_recording
from tide_jax.data.storage.tables import suffix_of
from tide_jax.errors import TideError
from tide_jax.inference.batching import map_batches
from tide_jax.inference.forward import Forward
from tide_jax.inference.prediction import Prediction, padded_size, predict, predictor
from tide_jax.targets import Classes
from tide_jax.tasks.answers import Answers
from tide_jax.tasks.series_sets import wanted_by
from tide_jax.tasks.spike_files import reads_by_middles
from tide_jax.trained import TrainedModel


def predict_files(
    run: TrainedModel,
    paths: Sequence[Path],
    exit_certainty: float | None = None,
    ticks: int | None = None,
) -> Iterator[dict[str, Any]]:
    """Yield each picture's answer, holding one batch in memory. Skipped files yield nothing."""
    if not is_resizable(run.info):
        raise TideError("This model does not read picture files. Give it a .npy file of examples.")
    size = padded_size(len(paths), run.config.eval.batch_size)
    source = FileSource((path, 0) for path in paths)
    forward = Forward(run.model, run.info, ticks=ticks)
    compute = predictor(forward, run.variables, size, exit_certainty)
    unlabelled = dataclasses.replace(run.info, outputs=None, labels_per_tick=False)
    with eval_batches(source, unlabelled, run.config.data, batch_size=size) as batches:
        for number, (_, answers, _, mask) in enumerate(map_batches(compute, batches)):
            for row in np.flatnonzero(mask).tolist():
                yield {"path": str(paths[number * size + row]), **_row(answers, row, run.info)}


def predict_array_file(
    run: TrainedModel, path: Path, exit_certainty: float | None = None, ticks: int | None = None
) -> Iterator[dict[str, Any]]:
    """Yield the answer to each example in a .npy file, or a file of series, features or spikes."""
    inputs: Any
    if suffix_of(path) == ".nwb":
        inputs = read_recording(path, run.config.data, by_middles=reads_by_middles(run.info)).trials
    elif suffix_of(path) != ".npy":
        wanted = wanted_by(run.config.data, run.info)._replace(needs_labels=False)
        splits = read_file(path, wanted)
        inputs = splits.get("test", next(iter(splits.values()))).inputs
    else:
        try:
            inputs = np.load(path, mmap_mode="r")
        except (ValueError, EOFError) as error:
            raise TideError(f"{path} is not a .npy file of numbers: {error}") from error
    info = run.info.with_plain_labels()
    options: dict[str, Any] = {"exit_certainty": exit_certainty, "ticks": ticks}
    try:
        size = run.config.eval.batch_size
        answers = predict(run.model, run.variables, info, inputs, batch_size=size, **options)
    except TideError as error:
        raise TideError(f"{path}: {error}") from error
    for row in range(len(answers.tick)):
        settled = {} if answers.settled is None else {"settled": bool(answers.settled[row])}
        yield {"path": str(path), "index": row, **_row(answers, row, info), **settled}


def _row(answers: Answers | Prediction, row: int, info: Spec) -> dict[str, Any]:
    """Classes have a label by name, with its probability. Other targets have a value."""
    target, answer = info.target, answers.labels[row]
    cells: dict[str, Any] = {"value": answer}
    if isinstance(target, Classes) and answers.probability is not None:
        names = np.vectorize(target.describe, "O")(answer)
        cells = {"label": names, "probability": answers.probability[row]}
    if target.has_certainty:
        cells["certainty"] = answers.certainty[row]
    return {name: x.tolist() for name, x in (cells | {"tick": answers.tick[row]}).items()}
