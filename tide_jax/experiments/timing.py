"""What a run's metrics say of its speed."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any


def training_times(metrics: Sequence[Mapping[str, Any]]) -> dict[str, float | None]:
    """Return the wall-clock seconds, and the median step, which leaves out the compilation."""
    steps = [row["time/step_seconds"] for row in metrics if "time/step_seconds" in row]
    return {
        "train_seconds": metrics[-1].get("time/elapsed") if metrics else None,
        "step_seconds": statistics.median(steps) if steps else None,
    }
