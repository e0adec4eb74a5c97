"""Score two runs on one test set, and set the results against each other."""

import dataclasses
import os
import timeit
from pathlib import Path
from typing import Any

import jax
import numpy as np

from tide_jax.analysis.examples import sample, taking_prepared
from tide_jax.errors import TideError
from tide_jax.evaluation import score_test_set
from tide_jax.experiments.compare.common_data import open_common_test_set
from tide_jax.experiments.compare.paired import bootstrap_interval, difference_interval, mcnemar_p
from tide_jax.experiments.compare.robustness import corruption_grids, robustness_differences
from tide_jax.report.comparison.page import build_comparison
from tide_jax.report.comparison.side import Side
from tide_jax.report.page import Page
from tide_jax.run import Run, load
from tide_jax.targets.class_scores import joint_outcomes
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
        """Return the page, which a notebook shows inline, and whose `save(path)` writes it."""
        return build_comparison(*self.sides, self.summary)


def compare(a: Run | str | os.PathLike[str], b: Run | str | os.PathLike[str]) -> Comparison:
    """Score two runs on the test set that they share, and compare them example by example.

    Args:
        a: A run, or a workdir, whose latest checkpoint is then used.
        b: The other run or workdir.

    Returns:
        The comparison. Its `summary` has both scores and their difference, A − B, with a 95%
        interval. Its `report()` is a page of plots.
    """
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
    common = {"a": _describe(a), "b": _describe(b), "examples": len(a.scores.index)}
    paired = _of_classes if a.run.info.class_names else _of_values
    suites = {"robustness": robustness_differences, "grids": corruption_grids}
    return common | paired(a, b) | {name: find(a.run, b.run) for name, find in suites.items()}


def _of_classes(a: Side, b: Side) -> dict[str, Any]:
    counts = {name: int(rows.sum()) for name, rows in joint_outcomes(a.scores, b.scores).items()}
    wins, losses, total = counts["only_a"], counts["only_b"], sum(counts.values())
    return {
        "top1_difference": (wins - losses) / total,
        "top1_interval": list(difference_interval(wins, losses, total)),
        "mcnemar_p": mcnemar_p(wins, losses),
        "outcomes": counts,
        "agreement": float(np.mean((a.scores.prediction == b.scores.prediction)[a.scores.graded])),
    }


def _of_values(a: Side, b: Side) -> dict[str, Any]:
    def difference(rows: np.ndarray) -> float:
        return a.scores.score_of(rows) - b.scores.score_of(rows)

    score, total = a.run.info.target.score, len(a.scores.index)
    return {
        "score": score._asdict(),
        f"{score.key}_difference": difference(np.arange(total)),
        f"{score.key}_interval": list(bootstrap_interval(difference, total)),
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
    marks = {"right": scores.correct, "wrong": ~scores.correct} if run.info.class_names else {}
    certainties = {name: scores.certainty[rows] for name, rows in marks.items()}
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
    run, inputs = taking_prepared(side.run), sample(side.run, side.source, _TIMED_EXAMPLES).inputs
    return min(timeit.repeat(lambda: run.predict(inputs), number=1, repeat=4)) / len(inputs)
