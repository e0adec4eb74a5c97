"""Which labels count, and how a score is named. A label carries its own mask."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

UNGRADED = -1
"""The class label of an output or a tick that does not count. Among floats, NaN means the same."""

Summary = Mapping[str, Any]
"""What `evaluate` returns."""


class Score(NamedTuple):
    """A target's main score, which chooses the best checkpoint and leads every table.

    Attributes:
        key: Its name in `Target.scores`, in the log (as `eval/KEY`) and in results.
        title: What tables and plots call it.
        form: A format specification, such as ".2%".
        higher_is_better: False for an error.
    """

    key: str
    title: str
    form: str = ".4f"
    higher_is_better: bool = True

    @classmethod
    def of(cls, result: Summary) -> Self:
        """Return the main score that a result names, or top-1 if it names none.

        Args:
            result: What `tide_jax.evaluate(run)` gives.
        """
        return cls(**result.get("score") or TOP1._asdict())

    @property
    def heading(self) -> str:
        """The title, as it begins a line."""
        return self.title[:1].upper() + self.title[1:]

    def merit(self, value: float) -> float:
        """Return a number that is higher for a better value.

        Args:
            value: A value of this score.
        """
        return value if self.higher_is_better else -value

    def show(self, value: float | None) -> str:
        """Return a value as text, or a dash if there is none.

        Args:
            value: A value of this score.
        """
        return "-" if value is None or value != value else format(value, self.form)


TOP1 = Score("top1", "top-1", ".2%")


def is_graded(labels: Any) -> Any:
    """Mark the labels that count: all but NaN among floats, and all but −1 among integers.

    Args:
        labels: A NumPy or JAX array of any shape.

    Returns:
        Booleans of the same shape.
    """
    return labels == labels if labels.dtype.kind == "f" else labels != UNGRADED


def blank(dtype: np.dtype) -> float:
    """Return what stands for no label, or for no input, in an array of this type."""
    return np.nan if np.dtype(dtype).kind == "f" else UNGRADED


def as_table(labels: np.ndarray, output_shape: tuple[int, ...]) -> np.ndarray:
    """Return labels as (row, output). Ticks become rows, and so do the pixels of a picture."""
    return labels.reshape(-1, *(output_shape if len(output_shape) == 1 else (1,)))


def scored_ticks(summary: Summary) -> list[int]:
    """Return the ticks that a summary's curves are of. A very long run keeps only some."""
    return summary.get("scored_ticks") or list(range(1, summary["ticks"] + 1))
