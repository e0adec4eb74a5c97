"""Exact-cover problems: choose candidates so that each constraint has just one of them."""

import copy
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np

from tide_jax.errors import TideError


class ExactCover:
    """A problem, given as its constraints.

    Args:
        constraints: For each constraint, its candidates, of which exactly one must be chosen. A
            candidate is any hashable value, such as (row, column, digit). In a dictionary, the keys
            are the constraints' names, which messages use.

    Attributes:
        candidates: All candidates, in the order in which they first appear.
        names: The constraints' names, or else their numbers.

    Examples:
        >>> problem = ExactCover([["a", "b"], ["b", "c"], ["c", "d"]])
        >>> problem.is_solution(["a", "c"]), problem.given(["b"]).is_solution(["a", "c"])
        (True, False)
    """

    def __init__(
        self, constraints: Iterable[Iterable[Hashable]] | Mapping[Any, Iterable[Hashable]]
    ) -> None:
        named = constraints if isinstance(constraints, Mapping) else dict(enumerate(constraints))
        self._numbers: dict[Hashable, int] = {}
        links = []
        for place, (name, members) in enumerate(named.items()):
            is_list = isinstance(members, Iterable) and not isinstance(members, str)
            if not (is_list and (members := list(members))):
                raise TideError(f"The constraint {name!r} must list one candidate or more.")
            if not all(isinstance(x, Hashable) for x in members):
                raise TideError(f"The constraint {name!r} has a list as a candidate. Use a tuple.")
            for member in dict.fromkeys(members):
                links.append((self._numbers.setdefault(member, len(self._numbers)), place))
        if not links:
            raise TideError("An exact-cover problem needs one constraint or more.")
        self.candidates, self.names = tuple(self._numbers), tuple(named)
        self._members, self._owners = np.array(links).T
        self._is_given = np.zeros(len(self.candidates), bool)

    def given(self, chosen: Iterable[Hashable]) -> Self:
        """Return the problem in which these candidates are already chosen, as a puzzle's clues are.

        Args:
            chosen: The candidates. Any that conflict are refused.
        """
        other = copy.copy(self)
        other._is_given = self._is_given | self.marks(chosen)
        if (over := np.flatnonzero(self._counts(other._is_given) > 1)).size:
            both = self._members[(self._owners == over[0]) & other._is_given[self._members]]
            raise Conflict(self.names[over[0]], [self.candidates[x] for x in both])
        is_met, is_open = other._open()
        if (bare := np.flatnonzero(~is_met & (self._counts(is_open) == 0))).size:
            raise Conflict(self.names[bare[0]], [])
        return other

    def is_solution(self, chosen: Iterable[Hashable]) -> bool:
        """Say whether each constraint has just one of these candidates, and all given are kept.

        Args:
            chosen: The candidates, with those that were given.
        """
        marks = self.marks(chosen)
        return bool((self._counts(marks) == 1).all() and marks[self._is_given].all())

    def marks(self, chosen: Iterable[Hashable]) -> np.ndarray:
        """Return a boolean for each candidate, which is true for these.

        Args:
            chosen: Candidates of this problem.
        """
        marks = np.zeros(len(self.candidates), bool)
        try:
            marks[[self._numbers[x] for x in chosen]] = True
        except KeyError as error:
            raise TideError(f"No constraint has the candidate {error.args[0]!r}.") from None
        return marks

    def graph(self) -> tuple[np.ndarray, int, np.ndarray]:
        """Return what is left to decide, once the given candidates have ruled out their rivals.

        Returns:
            The numbers of the open candidates, the count of the open constraints, and the links
            from the former to the latter, (link, 2). The graph has the candidates first.
        """
        is_met, is_open = self._open()
        numbers, kept = np.flatnonzero(is_open), is_open[self._members]
        sources = (is_open.cumsum() - 1)[self._members[kept]]
        targets = ((~is_met).cumsum() - 1)[self._owners[kept]] + len(numbers)
        return numbers, int((~is_met).sum()), np.column_stack([sources, targets])

    def completed(self, answers: np.ndarray) -> list[Hashable]:
        """Return the given candidates, and those that are chosen on the `graph`.

        Args:
            answers: For each node of the graph, 1 if it is chosen.
        """
        numbers, marks = self.graph()[0], self._is_given.copy()
        marks[numbers] = answers[: len(numbers)] == 1
        return [self.candidates[x] for x in np.flatnonzero(marks)]

    def _counts(self, marks: np.ndarray) -> np.ndarray:
        return np.bincount(self._owners[marks[self._members]], minlength=len(self.names))

    def _open(self) -> tuple[np.ndarray, np.ndarray]:
        """Mark the constraints that a given candidate meets, and the candidates in none of them."""
        is_met, is_open = self._counts(self._is_given) > 0, np.ones(len(self.candidates), bool)
        is_open[self._members[is_met[self._owners]]] = False
        return is_met, is_open


class Conflict(TideError):
    """Given candidates leave a constraint with several of its own, or with none to choose."""

    def __init__(self, constraint: Any, chosen: list[Any]) -> None:
        self.constraint, self.chosen = constraint, chosen
        found = " and ".join(map(repr, chosen)) or "no candidate left"
        super().__init__(
            f"The given candidates conflict: the constraint {constraint!r} has {found}."
        )
