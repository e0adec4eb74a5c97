"""Score two runs on one test set, and set the results against each other."""

import dataclasses
import os
import timeit
from pathlib import Path
from typing import Any

import jax
import numpy as np

from tide_jax.analysis.examples import sample
from tide_jax.errors import TideError
from tide_jax.evaluation import score_test_set
from tide_jax.evaluation.scores import joint_outcomes
from tide_jax.experiments.compare.common_data import open_common_test_set
from tide_jax.experiments.compare.paired import difference_interval, mcnemar_p
from tide_jax.experiments.compare.robustness import corruption_grids, robustness_differences
from tide_jax.report.comparison.page import build_comparison
from tide_jax.report.comparison.side import Side
from tide_jax.report.page import Page
from tide_jax.run import Run, load
from tide_jax.workdir.metrics import training_times

_TIMED_EXAMPLES = 32


@dataclasses.dataclass(frozen=True)
class Comparison:
    """Two runs on one test set.

    Attributes:
        sides: Each run, with its outcome on each example.
        summary: What `tide compare --json` prints. Differences are A − B.
    """

    sides: tuple[Side, Side] = dataclasses.field(repr=False)
    summary: dict[str, Any]

    def report(self) -> Page:
        """Return the page, which a notebook shows inline."""
        return build_comparison(*self.sides, self.summary)


def compare(a: Run | str | os.PathLike[str], b: Run | str | os.PathLike[str]) -> Comparison:
    """Score two runs, or two workdirs' latest checkpoints, on the test set that they share."""
    sides = score_both(*(run if isinstance(run, Run) else load(run) for run in (a, b)))
    return Comparison(sides, summarise(*sides))


def score_both(a: Run, b: Run) -> tuple[Side, Side]:
    """Score the two runs on the test set that they share."""
    sources = open_common_test_set(a, b)
    first, second = map(Side, _names(a, b), (a, b), sources, map(score_test_set, (a, b)))
    if not np.array_equal(first.scores.index, second.scores.index):
        raise TideError("The two copies of the test set have different broken images. Use one.")
    return first, second


def summarise(a: Side, b: Side) -> dict[str, Any]:
    """Return all results as JSON values. Differences are a − b."""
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
        "agreement": float(np.mean((a.scores.prediction == b.scores.prediction)[a.scores.graded])),
        "robustness": robustness_differences(a.run, b.run),
        "grids": corruption_grids(a.run, b.run),
    }


def _names(a: Run, b: Run) -> list[str]:
    """Name each run by the part of its path that the other does not share."""
    paths = [a.workdir.path, b.workdir.path]
    common = Path(os.path.commonpath([path.parent for path in paths]))
    names = [str(path.relative_to(common)) for path in paths]
    return [f"{letter}: {name}" for letter, name in zip("AB", names, strict=True)]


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
        "kind": run.model.config.kind,
        "step": run.step,
        "ticks": run.model.ticks,
        "parameters": sum(x.size for x in jax.tree.leaves(run.variables["params"])),
        **scores.headline(),
        **{f"certainty_{k}": float(x.mean()) if x.size else None for k, x in certainties.items()},
        **training_times(metrics),
        "predict_seconds": _time_prediction(side),
    }


def _time_prediction(side: Side) -> float:
    """Return the seconds for each example of a batch, in the quickest of a few calls."""
    images = sample(side.run, side.source, _TIMED_EXAMPLES).inputs
    return min(timeit.repeat(lambda: side.run.predict(images), number=1, repeat=4)) / len(images)
