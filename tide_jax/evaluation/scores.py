"""Each example's outcome, and the figures that follow from them."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.integer]
Floats = NDArray[np.floating]

_CALIBRATION_BINS = 15
_MOST_CONFUSION_CELLS = 10_000  # All cells of up to 100 classes.
_THRESHOLDS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99, 1.0)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """A row for each example that was scored, in the order of the source.

    An example answers at its first tick above `exit_certainty`, or else at its most certain tick.

    Attributes:
        skipped: How many broken images were left out.
        index: The example's place in the source.
        label: The true class, an index into `class_names`.
        prediction: The class answered.
        probability: The softmax probability of that class.
        certainty: 1 − entropy / log C of the answer.
        tick: The tick that answered, counted from 1.
        ticks_run: How many ticks the example was given.
        rank: How many classes the answer puts ahead of the true one.
        loss: The task loss of training.
        cross_entropy: The cross-entropy of the answer.
        rank_by_tick: (example, tick). After an early exit, the last value repeats.
        certainty_by_tick: Likewise.
    """

    class_names: tuple[str, ...]
    exit_certainty: float | None
    skipped: int
    index: Integers
    label: Integers
    prediction: Integers
    probability: Floats
    certainty: Floats
    tick: Integers
    ticks_run: Integers
    rank: Integers
    loss: Floats
    cross_entropy: Floats
    rank_by_tick: Integers
    certainty_by_tick: Floats

    @property
    def correct(self) -> NDArray[np.bool_]:
        """Whether each answer is right."""
        return self.rank == 0

    def headline(self) -> dict[str, Any]:
        """Return the figures that are single numbers."""
        return {
            "examples": len(self.label),
            "skipped": self.skipped,
            "top1": _mean(self.correct),
            "top5": _mean(self.rank < 5),
            "top1_last": _mean(self.rank_by_tick[:, -1] == 0),
            "top5_last": _mean(self.rank_by_tick[:, -1] < 5),
            "loss": _mean(self.loss),
            "cross_entropy": _mean(self.cross_entropy),
            "ece": self._calibration_error(),
            "mean_certainty": _mean(self.certainty),
            "mean_ticks": _mean(self.ticks_run),
        }

    def summary(self) -> dict[str, Any]:
        """Return all figures, as JSON values."""
        ticks, classes = self.rank_by_tick.shape[1], len(self.class_names)
        figures = self.headline() | {
            "ticks": ticks,
            "exit_certainty": self.exit_certainty,
            "top1_by_tick": (self.rank_by_tick == 0).mean(0).tolist(),
            "certainty_by_tick": self.certainty_by_tick.mean(0, dtype=float).tolist(),
            "answers_by_tick": np.bincount(self.tick - 1, minlength=ticks).tolist(),
            "class_names": list(self.class_names),
            "examples_by_class": np.bincount(self.label, minlength=classes).tolist(),
            "top1_by_class": _means(self.correct, self.label, classes),
            "calibration": self._calibration(),
            "confusion": self._confusion(),
        }
        if self.exit_certainty is None:
            figures["exit_curve"] = [self._exit_point(threshold) for threshold in _THRESHOLDS]
        return figures

    def _exit_point(self, threshold: float) -> dict[str, float]:
        """Read off a full run what early exit would give."""
        above = self.certainty_by_tick > np.float32(threshold)
        exits, first = above.any(1), above.argmax(1) + 1
        tick = np.where(exits, first, self.tick)
        return {
            "threshold": threshold,
            "top1": _mean(self.rank_by_tick[np.arange(len(tick)), tick - 1] == 0),
            "mean_ticks": _mean(np.where(exits, first, self.ticks_run)),
        }

    def _bins(self) -> Integers:
        """Place each answer's probability in one of equal bins, each closed at its top."""
        scaled = np.nan_to_num(self.probability.astype(float)) * _CALIBRATION_BINS
        return np.ceil(scaled).astype(int).clip(1, _CALIBRATION_BINS) - 1

    def _calibration_error(self) -> float:
        gaps = np.bincount(self._bins(), self.correct - self.probability.astype(float))
        return float(np.abs(gaps).sum() / len(self.label))

    def _calibration(self) -> dict[str, list[Any]]:
        bins = self._bins()
        return {
            "edges": np.linspace(0, 1, _CALIBRATION_BINS + 1).tolist(),
            "examples": np.bincount(bins, minlength=_CALIBRATION_BINS).tolist(),
            "probability": _means(self.probability, bins, _CALIBRATION_BINS),
            "top1": _means(self.correct, bins, _CALIBRATION_BINS),
        }

    def _confusion(self) -> list[list[int]]:
        """List [label, prediction, count] for the fullest cells of the confusion matrix."""
        pairs, counts = np.unique([self.label, self.prediction], axis=1, return_counts=True)
        fullest = np.argsort(-counts, kind="stable")[:_MOST_CONFUSION_CELLS]
        return np.vstack([pairs, counts]).T[fullest].tolist()


def _mean(values: NDArray[Any]) -> float:
    return float(values.mean(dtype=float))


def _means(values: NDArray[Any], groups: Integers, count: int) -> list[float | None]:
    """Average each group's values; an empty group gives None."""
    sums, sizes = np.bincount(groups, values, count), np.bincount(groups, minlength=count)
    return [float(total / size) if size else None for total, size in zip(sums, sizes, strict=True)]
