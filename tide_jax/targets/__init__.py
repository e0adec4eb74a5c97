"""What a model is asked for: classes, values, counts, or a kind of your own."""

from tide_jax.targets.base import Target
from tide_jax.targets.class_scores import Scores
from tide_jax.targets.classes import Classes
from tide_jax.targets.counts import Counts
from tide_jax.targets.grading import UNGRADED, Score, is_graded
from tide_jax.targets.moves import Moves
from tide_jax.targets.outcomes import Outcomes
from tide_jax.targets.values import Values

__all__ = [
    "UNGRADED",
    "Classes",
    "Counts",
    "Moves",
    "Outcomes",
    "Score",
    "Scores",
    "Target",
    "Values",
    "is_graded",
]
