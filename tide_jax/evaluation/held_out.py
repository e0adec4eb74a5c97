"""Score a run on its own test set."""

from typing import Any

import numpy as np

from tide_jax.console import progress
from tide_jax.data import Source, Subset, open_test_set
from tide_jax.data.sampling import sample_indices
from tide_jax.devices import data_mesh
from tide_jax.errors import TideError
from tide_jax.evaluation.evaluator import Evaluator
from tide_jax.evaluation.results import ResultFile
from tide_jax.evaluation.trained import Trained


def evaluate(
    run: Trained, *, exit_certainty: float | None = None, max_examples: int | None = None
) -> dict[str, Any]:
    """Score the run's test set, store the result in its workdir, and return it."""
    evaluator = Evaluator(
        run.model, run.info, run.config, data_mesh(), exit_certainty=exit_certainty
    )
    source = sample(open_test_set(run.config.data, run.info), max_examples)
    with progress() as bar:
        task = bar.add_task("Scoring", total=len(source))
        scores = evaluator(run.variables, source, advance=lambda count: bar.advance(task, count))
    figures = scores.summary()
    file = ResultFile(run, "eval", exit_certainty=exit_certainty, max_examples=max_examples)
    file.write(figures)
    file.announce()
    return file.origin | figures


def sample(source: Source, most: int | None) -> Source:
    """Return at most so many examples, drawn at random and kept in order."""
    if most is not None and most < 1:
        raise TideError(f"The number of examples must be at least 1, not {most}.")
    if most is None or most >= len(source):
        return source
    return Subset(source, np.sort(sample_indices(source, most)))
