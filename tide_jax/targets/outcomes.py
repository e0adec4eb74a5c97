"""Each example's outcome under a target that is not of classes, and the scores that follow."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tide_jax.targets.base import Target
from tide_jax.targets.grading import as_table, is_graded

_SAMPLED_OUTPUTS, _SAMPLED_ROWS = 6, 500


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Outcomes:
    """A row for each example that was scored, in the order of the source.

    Classes have `Scores` instead, which adds ranks and probabilities.

    Attributes:
        target: The kind of label.
        exit_certainty: The certainty at which examples stopped, if they could.
        skipped: How many broken images were left out.
        index: The example's place in the source.
        label: The truth, (example, [tick], [output]), with NaN for what is ungraded.
        prediction: The answer, in the same shape and units.
        certainty: Of the answer; NaN if the target has none.
        tick: The tick that answered, counted from 1.
        ticks_run: How many ticks the example was given.
        loss: The task loss of training.
        prediction_by_tick: (example, scored tick, [output]).
        scored_ticks: The ticks along that axis, counted from 1.
        labels_per_tick: Whether axis 1 of the labels is the tick. `tick` is then the last graded.
        extra: The task's own scores.
        difficulty: Its name, and the task's rating of each example.
        size: For a sheet or a graph, the example's rows and columns, steps or nodes.
    """

    target: Target
    exit_certainty: float | None
    skipped: int
    index: NDArray[np.integer]
    label: np.ndarray
    prediction: np.ndarray
    certainty: NDArray[np.floating]
    tick: NDArray[np.integer]
    ticks_run: NDArray[np.integer]
    loss: NDArray[np.floating]
    prediction_by_tick: np.ndarray
    scored_ticks: tuple[int, ...]
    labels_per_tick: bool = False
    extra: dict[str, float] = dataclasses.field(default_factory=dict)
    difficulty: tuple[str, NDArray[Any]] | None = None
    size: NDArray[np.integer] | None = None

    @property
    def graded(self) -> NDArray[np.bool_]:
        """Whether each label counts."""
        return is_graded(self.label)

    def score_of(self, rows: np.ndarray) -> float:
        """Return the main score of some of the examples.

        Args:
            rows: Their places, which may repeat, as in a bootstrap.
        """
        return self._main(self.prediction[rows], self.label[rows])

    def headline(self) -> dict[str, Any]:
        """Return the scores that are single numbers."""
        scores = self.target.scores(self._table(self.prediction), self._table(self.label))
        return {
            "examples": len(self.label),
            "skipped": self.skipped,
            **{name: float(value) for name, value in scores.items()},
            f"{self.target.score.key}_last": self._at(
                self.tick - 1 if self.labels_per_tick else -1
            ),
            "loss": float(self.loss.mean(dtype=float)),
            "mean_ticks": float(self.ticks_run.mean(dtype=float)),
            **{name: float(value) for name, value in self.extra.items()},
        }

    def summary(self) -> dict[str, Any]:
        """Return all scores as JSON values, with a sample of each output's labels and answers."""
        key = self.target.score.key
        answers, labels = self._table(self.prediction), self._table(self.label)
        columns = [(answers[:, [i]], labels[:, [i]]) for i in range(labels.shape[1])]
        return self.headline() | {
            "target": self.target.name,
            "score": self.target.score._asdict(),
            "ticks": self.scored_ticks[-1],
            "scored_ticks": list(self.scored_ticks),
            "exit_certainty": self.exit_certainty,
            f"{key}_by_tick": [self._at(place) for place in range(len(self.scored_ticks))],
            f"{key}_by_output": [self._score(*column) for column in columns],
            "sample": [_sample(*column) for column in columns[:_SAMPLED_OUTPUTS]],
        }

    def _at(self, place: Any) -> float:
        """Score the answers at a place along the ticks, or at each example's own."""
        where = np.arange(len(self.label)), place
        labels = self.label[where] if self.labels_per_tick else self.label
        return self._main(self.prediction_by_tick[where], labels)

    def _main(self, answers: np.ndarray, labels: np.ndarray) -> float:
        return self._score(self._table(answers), self._table(labels))

    def _score(self, answers: np.ndarray, labels: np.ndarray) -> float:
        if not is_graded(labels).any():
            return np.nan
        return float(self.target.scores(answers, labels)[self.target.score.key])

    def _table(self, labels: np.ndarray) -> np.ndarray:
        return as_table(labels, self.prediction_by_tick.shape[2:])


def _sample(answers: np.ndarray, labels: np.ndarray) -> dict[str, list[float]]:
    rows = np.random.default_rng(0).permutation(np.flatnonzero(is_graded(labels)))[:_SAMPLED_ROWS]
    return {"label": labels[rows, 0].tolist(), "answer": answers[rows, 0].tolist()}
