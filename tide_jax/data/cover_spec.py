"""The spec of exact-cover problems, each of which is a graph of candidates and constraints."""

import dataclasses
from typing import Any

import numpy as np

from tide_jax.data.exact_cover import ExactCover
from tide_jax.data.graph_spec import GraphSpec, pack
from tide_jax.errors import TideError


@dataclasses.dataclass(frozen=True)
class CoverSpec(GraphSpec):
    """Graphs whose one feature is 0 at a candidate and 1 at a constraint."""

    @property
    def noun(self) -> str:
        return "problems"

    def known(self, inputs: Any) -> Any:
        return inputs[..., 0] != 0

    def merit(self, scores: Any) -> float:
        return scores["solved"]

    def _packed(self, given: Any, name: str) -> np.ndarray:
        if not isinstance(given, ExactCover):
            raise TideError(
                f"This model takes ExactCover problems, not {type(given).__name__}. For Sudoku "
                "grids, call tide_jax.search.solve_sudoku(run, puzzles)."
            )
        return packed(*given.graph())


def packed(candidates: np.ndarray, constraints: int, links: np.ndarray) -> np.ndarray:
    """Return an `ExactCover.graph` as a model's input. One with nothing left is all padding."""
    kinds = np.repeat([0.0, 1.0], [len(candidates), constraints]) if constraints else [np.nan]
    return pack(np.reshape(kinds, (-1, 1)), np.column_stack([links, np.zeros(len(links))]))
