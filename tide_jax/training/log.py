"""Where a row of metrics goes: metrics.jsonl, TensorBoard, the terminal, monitors, a callback."""

import datetime
from collections.abc import Callable, Mapping
from typing import Self

from tide_jax.runtime.console import note, progress, warn
from tide_jax.runtime.hosts import is_primary
from tide_jax.targets.grading import TOP1, Score
from tide_jax.training.monitors import Monitors
from tide_jax.workdir import Workdir

Callback = Callable[[dict[str, float]], object]


class TrainingLog:
    """The record of the steps after `start`. In other processes than the primary it is silent."""

    def __init__(
        self,
        workdir: Workdir,
        start: int,
        steps: int,
        callback: Callback | None = None,
        score: Score = TOP1,
    ) -> None:
        self._callback, self._score = callback, score
        self._workdir, self._start, self._steps = workdir, start, steps
        self._bar = progress()
        self._task = self._bar.add_task("training", total=steps, completed=start)

    def __enter__(self) -> Self:
        if is_primary():
            from tide_jax.training.events import EventFile  # Only training needs tensorboardX.

            self._monitors = Monitors(self._workdir.read_metrics())
            self._events = EventFile(self._workdir.path / "tensorboard", self._start)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if is_primary():
            self._bar.stop()
            self._events.close()

    def advance(self) -> None:
        """Move the progress bar on by a step."""
        self._bar.advance(self._task)

    def write(self, step: int, row: Mapping[str, float]) -> None:
        """Record the metrics of a step."""
        if not is_primary():
            return
        self._workdir.append_metrics({"step": step, **row})
        self._events.write(step, row)
        note(self._describe(step, row))
        for warning in self._monitors.check(row):
            warn(warning)
        if self._callback:
            self._callback({"step": step, **row})

    def _describe(self, step: int, row: Mapping[str, float]) -> str:
        seconds = row["time/step_seconds"]
        left = datetime.timedelta(seconds=round(seconds * (self._steps - step)))
        score, parts = self._score, [f"loss {row['train/loss']:.4f}"]
        if "train/top1" in row:
            parts.append(f"top-1 {row['train/top1']:6.1%}")
        parts += [f"{seconds:.3f} s/step", f"{left} left"]
        if f"eval/{score.key}" in row:
            parts.append(f"eval {score.title} {score.show(row[f'eval/{score.key}'])}")
        return f"step {step:>{len(str(self._steps))}}/{self._steps}  {'  '.join(parts)}"
