"""Tasks: what an example is, how it is graded, and how it is drawn."""

from tide_jax.data import UNGRADED
from tide_jax.data.recordings.session import Session
from tide_jax.tasks.arrays import from_arrays
from tide_jax.tasks.classic_trials import context, decision, delayed_match
from tide_jax.tasks.covers import from_exact_covers
from tide_jax.tasks.drawing import Moment
from tide_jax.tasks.flip_flop import flip_flop
from tide_jax.tasks.functions import from_function
from tide_jax.tasks.graphs import from_graphs
from tide_jax.tasks.mazes import Mazes
from tide_jax.tasks.neurogym import from_neurogym
from tide_jax.tasks.parity import Parity
from tide_jax.tasks.picture_sets import open_dataset, open_test_set
from tide_jax.tasks.routes import Routes
from tide_jax.tasks.spikes import from_spikes
from tide_jax.tasks.task import Task
from tide_jax.tasks.trials import Trial, Trials

__all__ = [
    "UNGRADED",
    "Mazes",
    "Moment",
    "Parity",
    "Routes",
    "Session",
    "Task",
    "Trial",
    "Trials",
    "context",
    "decision",
    "delayed_match",
    "flip_flop",
    "from_arrays",
    "from_exact_covers",
    "from_function",
    "from_graphs",
    "from_neurogym",
    "from_spikes",
    "open_dataset",
    "open_test_set",
]
