"""The files that sum up a sweep."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import filelock

from tide_jax.experiments.sweep.summary import summarise
from tide_jax.experiments.sweep.trials import Trial
from tide_jax.report.sweep.plots import sweep_curves, sweep_scores
from tide_jax.report.sweep.tables import arm_table, to_csv, to_markdown
from tide_jax.runtime.files import write_atomically
from tide_jax.style import encode
from tide_jax.targets import Score


def write_results(trials: Sequence[Trial], folder: Path) -> dict[str, list[dict[str, Any]]]:
    """Write results.md, results.csv, runs.csv and the two plots, and return the summary.

    The jobs of an array take turns, so the last to finish writes the results of all.
    """
    with filelock.FileLock(folder / ".results.lock"):
        summary = summarise(trials)
        write_atomically(
            folder / "results.md", to_markdown(arm_table(summary["arms"], Score.of(summary)))
        )
        write_atomically(folder / "results.csv", to_csv(summary["arms"]))
        write_atomically(folder / "runs.csv", to_csv(summary["runs"]))
        for name, plot in (("results", sweep_scores), ("curves", sweep_curves)):
            write_atomically(folder / f"{name}.png", encode(plot(summary), "png"))
    return summary
