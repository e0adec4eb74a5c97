"""Each example's outcome under a target of classes, and the scores that follow from them."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tide_jax.targets.grading import UNGRADED

Integers = NDArray[np.integer]
Floats = NDArray[np.floating]

_CALIBRATION_BINS = 15
_MOST_CONFUSION_CELLS = 10_000  # All cells of up to 100 classes.
_MOST_CLASSES_BY_TICK = 100
_THRESHOLDS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99, 1.0)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """A row for each example that was scored, in the order of the source.

    An example answers at its first tick above `exit_certainty`, or else at its most certain tick.
    Where it has several labels, `label`, `prediction`, `probability`, `rank` and `cross_entropy`
    have their shape, and `rank_by_tick` ends with the outputs. Only graded labels count.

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
        labels_per_tick: Whether axis 1 of the labels is the tick. `tick` is then the last graded.
        extra: The task's own scores.
        difficulty: Its name, and the task's rating of each example or of each output.
        scored_ticks: The ticks along the columns by tick, if a very long run has kept only some.
        size: For a sheet or a graph, the example's rows and columns, steps or nodes.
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
    labels_per_tick: bool = False
    extra: dict[str, float] = dataclasses.field(default_factory=dict)
    difficulty: tuple[str, NDArray[Any]] | None = None
    scored_ticks: tuple[int, ...] = ()
    size: Integers | None = None

    @property
    def graded(self) -> NDArray[np.bool_]:
        """Whether each label counts."""
        return self.label != UNGRADED

    @property
    def correct(self) -> NDArray[np.bool_]:
        """Whether each example is wholly right."""
        return ((self.rank == 0) | ~self.graded).reshape(len(self.rank), -1).all(1)

    def headline(self) -> dict[str, Any]:
        """Return the scores that are single numbers."""
        graded = self.graded
        last = self._ranks_at(self.tick if self.labels_per_tick else self.rank_by_tick.shape[1])
        return {
            "examples": len(self.label),
            "skipped": self.skipped,
            "top1": _mean(self.rank[graded] == 0),
            **({"exact": _mean(self.correct)} if self.label.ndim > 1 else {}),
            **(
                {"iou": _mean(np.array([x for x in self._ious() if x is not None]))}
                if self._has_masks
                else {}
            ),
            "top5": _mean(self.rank[graded] < 5),
            "top1_last": _mean(last == 0),
            "top5_last": _mean(last < 5),
            "loss": _mean(self.loss),
            "cross_entropy": _mean(self.cross_entropy[graded]),
            "ece": self._calibration_error(),
            "mean_certainty": _mean(self.certainty),
            "mean_ticks": _mean(self.ticks_run),
            **{name: float(value) for name, value in self.extra.items()},
        }

    def summary(self) -> dict[str, Any]:
        """Return all scores, as JSON values."""
        ticks, classes = self.rank_by_tick.shape[1], len(self.class_names)
        labels, by_tick = self.label[self.graded], map(self._ranks_at, range(1, ticks + 1))
        kept = self.scored_ticks or range(1, ticks + 1)
        summary = self.headline() | {
            "ticks": kept[-1],
            "exit_certainty": self.exit_certainty,
            "top1_by_tick": [_mean(ranks == 0) if ranks.size else None for ranks in by_tick],
            "certainty_by_tick": self.certainty_by_tick.mean(0, dtype=float).tolist(),
            "answers_by_tick": np.bincount(np.searchsorted(kept, self.tick), None, ticks).tolist(),
            "class_names": list(self.class_names),
            "examples_by_class": np.bincount(labels, minlength=classes).tolist(),
            "top1_by_class": _means(self.rank[self.graded] == 0, labels, classes),
            "calibration": self._calibration(),
            "confusion": self._confusion(),
        }
        if self._has_masks:
            summary["iou_by_class"] = self._ious()
        if not self.labels_per_tick:
            summary |= self._over_ticks()
        if kept[-1] > ticks:  # What follows needs every tick.
            return summary | {"scored_ticks": list(kept)}
        if self.exit_certainty is None and not self.labels_per_tick:
            summary["exit_curve"] = [self._exit_point(threshold) for threshold in _THRESHOLDS]
        if self.difficulty and not self.labels_per_tick:
            summary["by_difficulty"] = self._by_difficulty(*self.difficulty)
        return summary

    @property
    def _has_masks(self) -> bool:
        return self.label.ndim == 3 and not self.labels_per_tick

    def _ious(self) -> list[float | None]:
        """Return each class's intersection over union, or None if it is never true or answered."""
        labels, answers = self.label[self.graded], self.prediction[self.graded]
        true, said, both = (
            np.bincount(x, minlength=len(self.class_names))
            for x in (labels, answers, labels[labels == answers])
        )
        return [float(x / y) if y else None for x, y in zip(both, true + said - both, strict=True)]

    def _over_ticks(self) -> dict[str, Any]:
        """Return the share that some tick gets wholly right, and each class's top-1 by tick."""
        count, ticks = self.rank_by_tick.shape[:2]
        right = ((self.rank_by_tick == 0) | ~self.graded[:, None]).reshape(count, ticks, -1)
        found: dict[str, Any] = {"right_at_any_tick": _mean(right.all(2).any(1))}
        if (classes := len(self.class_names)) > _MOST_CLASSES_BY_TICK:
            return found
        labels = self.label[self.graded]
        rows = [_means(self._ranks_at(tick + 1) == 0, labels, classes) for tick in range(ticks)]
        return found | {"top1_by_class_and_tick": list(map(list, zip(*rows, strict=True)))}

    def _by_difficulty(self, name: str, ratings: NDArray[Any]) -> dict[str, Any]:
        """For each level, the share answered rightly, and the first tick that is ever right."""
        count, ticks = self.rank_by_tick.shape[:2]
        right = ((self.rank_by_tick == 0) | ~self.graded[:, None]).reshape(count, ticks, -1)
        right = np.logical_and.accumulate(right, -1)[..., 0 if ratings.ndim > 1 else -1 :]
        answered, ever = right[np.arange(count), self.tick - 1].ravel(), right.any(1).ravel()
        levels, which = np.unique(ratings.ravel(), return_inverse=True)
        first = right.argmax(1).ravel() + 1
        taken = [first[ever & (which == level)] for level in range(len(levels))]
        return {
            "name": name,
            "levels": levels.tolist(),
            "examples": np.bincount(which).tolist(),
            "right": _means(answered, which, len(levels)),
            "ticks": [_mean(x) if x.size else None for x in taken],
            "ticks_error": [float(x.std() / x.size**0.5) if x.size else None for x in taken],
        }

    def _ranks_at(self, tick: Integers | int) -> Integers:
        """Return the ranks of the labels that are graded at a tick, or at each example's own."""
        place = np.arange(len(self.label)), tick - 1
        return self.rank_by_tick[place][self.graded[place] if self.labels_per_tick else self.graded]

    def _exit_point(self, threshold: float) -> dict[str, float]:
        """Read off a full run what early exit would give."""
        above = self.certainty_by_tick > np.float32(threshold)
        exits, first = above.any(1), above.argmax(1) + 1
        return {
            "threshold": threshold,
            "top1": _mean(self._ranks_at(np.where(exits, first, self.tick)) == 0),
            "mean_ticks": _mean(np.where(exits, first, self.ticks_run)),
        }

    def _binned(self) -> tuple[Integers, Floats, NDArray[np.bool_]]:
        """Return each answer's bin, closed at its top, its probability, and whether it is right."""
        probability = self.probability[self.graded].astype(float)
        bins = np.ceil(np.nan_to_num(probability) * _CALIBRATION_BINS).astype(int)
        return bins.clip(1, _CALIBRATION_BINS) - 1, probability, self.rank[self.graded] == 0

    def _calibration_error(self) -> float:
        bins, probability, right = self._binned()
        return float(np.abs(np.bincount(bins, right - probability)).sum() / len(bins))

    def _calibration(self) -> dict[str, list[Any]]:
        bins, probability, right = self._binned()
        return {
            "edges": np.linspace(0, 1, _CALIBRATION_BINS + 1).tolist(),
            "examples": np.bincount(bins, minlength=_CALIBRATION_BINS).tolist(),
            "probability": _means(probability, bins, _CALIBRATION_BINS),
            "top1": _means(right, bins, _CALIBRATION_BINS),
        }

    def _confusion(self) -> list[list[int]]:
        """List [label, prediction, count] for the fullest cells of the confusion matrix."""
        cells = [self.label[self.graded], self.prediction[self.graded]]
        pairs, counts = np.unique(cells, axis=1, return_counts=True)
        fullest = np.argsort(-counts, kind="stable")[:_MOST_CONFUSION_CELLS]
        return np.vstack([pairs, counts]).T[fullest].tolist()


def joint_outcomes(a: Scores, b: Scores) -> dict[str, np.ndarray]:
    """Mark the examples that both, only one and neither got right."""
    return {
        "both": a.correct & b.correct,
        "only_a": a.correct & ~b.correct,
        "only_b": ~a.correct & b.correct,
        "neither": ~a.correct & ~b.correct,
    }


def _mean(values: NDArray[Any]) -> float:
    return float(values.mean(dtype=float))


def _means(values: NDArray[Any], groups: Integers, count: int) -> list[float | None]:
    """Average each group's values; an empty group gives None."""
    sums, sizes = np.bincount(groups, values, count), np.bincount(groups, minlength=count)
    return [float(total / size) if size else None for total, size in zip(sums, sizes, strict=True)]
