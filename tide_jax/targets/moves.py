"""A move at each pixel of a map, where any move along a shortest route is right."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from tide_jax.config.loss import LossConfig
from tide_jax.targets.base import Target
from tide_jax.targets.grading import UNGRADED, Score, Summary

if TYPE_CHECKING:
    from jax import Array
    from matplotlib.figure import Figure

MOVES = ("up", "down", "left", "right", "no route")
NO_ROUTE = MOVES.index("no route")
STEPS = ((-1, 0), (1, 0), (0, -1), (0, 1))
"""How each move changes the row and the column."""

START_BIT, DISTANCE_SHIFT = 1 << len(MOVES), len(MOVES) + 1


@dataclasses.dataclass(frozen=True)
class Moves(Target):
    """A softmax over `MOVES`, whose loss is −log of the right moves' summed probability.

    A label's first five bits mark the right moves, and its sixth marks the start. The rest hold
    the pixel's distance from the goal.
    """

    score = Score("right_moves", "right moves", ".2%")
    dtype = np.dtype(np.int32)

    @property
    def width(self) -> int:
        return len(MOVES)

    def loss(self, logits: "Array", labels: "Array", config: LossConfig) -> "Array":
        import jax

        is_right = jax.numpy.stack([labels >> move & 1 == 1 for move in range(self.width)], -1)
        is_right = jax.numpy.broadcast_to(is_right, logits.shape)
        return jax.nn.logsumexp(logits, -1) - jax.nn.logsumexp(logits, -1, where=is_right)

    def at_ticks(self, labels: "Array", ticks: "Array") -> "Array":
        """Say "no route" until a wave from the goal, at a pixel a tick, could have arrived.

        Args:
            labels: (batch, row, column).
            ticks: The graded ticks, counted from 1.
        """
        import jax.numpy as jnp

        is_ahead = labels[:, None] >> DISTANCE_SHIFT >= ticks[None, :, None, None]
        return jnp.where(is_ahead, 1 << NO_ROUTE, labels[:, None])

    def answer(self, logits: "Array") -> "Array":
        return logits.argmax(-1)

    def scores(self, answers: np.ndarray, labels: np.ndarray) -> dict[str, float]:
        return {"right_moves": float(is_right(answers, labels)[labels != UNGRADED].mean())}

    def is_valid(self, labels: np.ndarray) -> np.ndarray:
        return (labels > 0) & (labels % START_BIT > 0)

    @property
    def rule(self) -> str:
        return "A label must mark a right move. `tide_jax.tasks.routes.label_moves` makes them."

    def describe(self, label: Any) -> str:
        return MOVES[label]

    def plots(self, summary: Summary) -> dict[str, "Figure"]:
        return {}


def is_right(answers: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Mark the answers that their labels allow. An ungraded label allows any."""
    return labels >> answers & 1 == 1
