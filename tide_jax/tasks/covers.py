"""Tasks of exact-cover problems that a function draws."""

import functools
from collections.abc import Callable, Hashable, Iterable

import numpy as np

from tide_jax.data.cover_spec import CoverSpec, packed
from tide_jax.data.exact_cover import ExactCover
from tide_jax.data.graph_spec import room_per_node
from tide_jax.errors import TideError
from tide_jax.targets import UNGRADED
from tide_jax.tasks.generated import three_sets
from tide_jax.tasks.task import Task

Draw = Callable[[np.random.Generator], tuple[ExactCover, Iterable[Hashable]]]

_MEASURED, _TRIES = 100, 1000
_SIZES = {"test": 100, "validation": 16}


def from_exact_covers(train: Draw, test: Draw | None = None) -> Task:
    """Return the task of learning to search, on problems that come with a solution.

    Args:
        train: Takes a NumPy generator, and returns an `ExactCover` and the candidates of one of its
            solutions. No solver is needed: draw the solution first, and give away a part of it.
            A problem that is larger than all of the first hundred is drawn again.
        test: Likewise draws the problems that are scored. By default `train` does.

    Returns:
        The task, for `train` with the recipe `sudoku`.

    Examples:
        >>> pairs = ExactCover([[(i, 0), (i, 1)] for i in range(4)])
        >>> task = from_exact_covers(lambda random: (pairs, enumerate(random.integers(2, size=4))))
        >>> task.info.noun
        'problems'
    """
    graphs = []
    for seed in range(_MEASURED):
        problem, solution = train(np.random.default_rng([seed, _MEASURED]))
        if not (isinstance(problem, ExactCover) and problem.is_solution(solution)):
            raise TideError(
                "The function must return an ExactCover and a solution of it: the candidates, with "
                "any that are given, of which each constraint has exactly one."
            )
        graphs.append(problem.graph())
    nodes = max(len(candidates) + constraints for candidates, constraints, _ in graphs)
    nodes += -nodes % 32 if nodes else 32
    per_node = room_per_node(max(len(links) for *_, links in graphs), nodes)
    info = CoverSpec(("left out", "chosen"), 1, nodes, per_node, outputs=nodes)
    trained, scored = (
        three_sets(functools.partial(_example, draw, info), None, **_SIZES)
        for draw in (train, test or train)
    )
    return Task(info, trained["train"], scored["test"], scored["validation"])


def _example(
    draw: Draw, info: CoverSpec, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    for _ in range(_TRIES):
        problem, solution = draw(random)
        candidates, constraints, links = graph = problem.graph()
        has_room = len(links) <= info.nodes * info.links_per_node
        if has_room and 0 < len(candidates) + constraints <= info.nodes:
            labels = np.full(len(candidates) + constraints, UNGRADED, np.int32)
            labels[: len(candidates)] = problem.marks(solution)[candidates]
            return packed(*graph), labels
    raise TideError("The problems leave nothing to decide: all their solutions are given.")
