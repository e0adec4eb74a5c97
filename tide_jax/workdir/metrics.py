"""Reading a run's log."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Rows = Sequence[Mapping[str, Any]]
Columns = Mapping[str, np.ndarray]


def as_columns(metrics: Rows | Columns) -> dict[str, np.ndarray]:
    """Return an array for each key of the log, with NaN in the rows that lack it."""
    if isinstance(metrics, Mapping):
        return dict(metrics)
    keys = dict.fromkeys(key for row in metrics for key in row)
    columns = {key: np.array([row.get(key) for row in metrics], float) for key in keys}
    return columns | {"step": np.array([row["step"] for row in metrics], int)}


def training_times(metrics: Rows) -> dict[str, float | None]:
    """Return the wall-clock seconds, and the median step, which leaves out the compilation."""
    steps = [row["time/step_seconds"] for row in metrics if "time/step_seconds" in row]
    return {
        "train_seconds": metrics[-1].get("time/elapsed") if metrics else None,
        "step_seconds": statistics.median(steps) if steps else None,
    }
