"""Score two runs on one test set, and set the results against each other."""

import dataclasses
import os
import timeit
from pathlib import Path
from typing import Any

import jax
import numpy as np

from tide_jax.analysis.examples import sample
from tide_jax.console import progress
from tide_jax.data import Source
from tide_jax.devices import data_mesh
from tide_jax.errors import TideError
from tide_jax.evaluation import Evaluator, Scores
from tide_jax.experiments.compare.common_data import open_common_test_set
from tide_jax.experiments.compare.paired import difference_interval, mcnemar_p
from tide_jax.experiments.compare.robustness import robustness_differences
from tide_jax.experiments.timing import training_times
from tide_jax.run import Run

_TIMED_IMAGES = 32


@dataclasses.dataclass(frozen=True)
class Side:
    """One of the two runs, with its test set and its scores there."""

    name: str
    run: Run
    source: Source
    scores: Scores


def score_both(a: Run, b: Run) -> tuple[Side, Side]:
    """Score the two runs on the test set that they share."""
    sources = open_common_test_set(a, b)
    first, second = map(_score, _names(a, b), (a, b), sources)
    if not np.array_equal(first.scores.index, second.scores.index):
        raise TideError("The two copies of the test set have different broken images. Use one.")
    return first, second


def joint_outcomes(a: Scores, b: Scores) -> dict[str, np.ndarray]:
    """Mark the examples that both, only one and neither got right."""
    return {
        "both": a.correct & b.correct,
        "only_a": a.correct & ~b.correct,
        "only_b": ~a.correct & b.correct,
        "neither": ~a.correct & ~b.correct,
    }


def summarise(a: Side, b: Side) -> dict[str, Any]:
    """Return all figures as JSON values. Differences are a − b."""
    counts = {name: int(rows.sum()) for name, rows in joint_outcomes(a.scores, b.scores).items()}
    wins, losses, total = counts["only_a"], counts["only_b"], sum(counts.values())
    return {
        "a": _describe(a),
        "b": _describe(b),
        "examples": total,
        "top1_difference": (wins - losses) / total,
        "top1_interval": list(difference_interval(wins, losses, total)),
        "mcnemar_p": mcnemar_p(wins, losses),
        "outcomes": counts,
        "agreement": float(np.mean(a.scores.prediction == b.scores.prediction)),
        "robustness": robustness_differences(a.run, b.run),
    }


def _names(a: Run, b: Run) -> list[str]:
    """Name each run by the part of its path that the other does not share."""
    paths = [a.workdir.path, b.workdir.path]
    common = Path(os.path.commonpath([path.parent for path in paths]))
    names = [str(path.relative_to(common)) for path in paths]
    return [f"{letter}: {name}" for letter, name in zip("AB", names, strict=True)]


def _score(name: str, run: Run, source: Source) -> Side:
    evaluator = Evaluator(run.model, run.info, run.config, data_mesh())
    with progress() as bar:
        task = bar.add_task(name, total=len(source))
        scores = evaluator(run.variables, source, advance=lambda count: bar.advance(task, count))
    return Side(name, run, source, scores)


def _describe(side: Side) -> dict[str, Any]:
    run, scores = side.run, side.scores
    metrics = [row for row in run.workdir.read_metrics() if row["step"] <= run.step]
    certainties = {
        "right": scores.certainty[scores.correct],
        "wrong": scores.certainty[~scores.correct],
    }
    return {
        "name": side.name,
        "workdir": str(run.workdir.path),
        "kind": run.config.model.kind,
        "step": run.step,
        "ticks": run.model.ticks,
        "parameters": sum(x.size for x in jax.tree.leaves(run.variables["params"])),
        **scores.headline(),
        **{f"certainty_{k}": float(x.mean()) if x.size else None for k, x in certainties.items()},
        **training_times(metrics),
        "predict_seconds": _time_prediction(side),
    }


def _time_prediction(side: Side) -> float:
    """Return the seconds for each image of a batch, in the quickest of a few calls."""
    images = sample(side.run, side.source, _TIMED_IMAGES).images
    return min(timeit.repeat(lambda: side.run.predict(images), number=1, repeat=4)) / len(images)
