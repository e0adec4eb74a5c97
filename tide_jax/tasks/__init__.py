"""Tasks: what an example is, how it is graded, and how it is drawn."""

from tide_jax.data import UNGRADED
from tide_jax.tasks.arrays import from_arrays, from_function
from tide_jax.tasks.drawing import Moment
from tide_jax.tasks.task import Task

__all__ = ["UNGRADED", "Moment", "Task", "from_arrays", "from_function"]
