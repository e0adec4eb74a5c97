"""Choosing parameters by their "a/b/c" paths."""

from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from typing import Any, TypeVar

import jax
from jaxtyping import PyTree

T = TypeVar("T")


def map_with_path(function: Callable[..., Any], tree: PyTree, *rest: PyTree) -> PyTree:
    """Like `jax.tree.map`, with each leaf's path as the first argument."""
    return jax.tree.map_with_path(
        lambda keys, *leaves: function(
            jax.tree_util.keystr(keys, simple=True, separator="/"), *leaves
        ),
        tree,
        *rest,
    )


def first_match(patterns: Mapping[str, T], path: str) -> T | None:
    """Return the value of the first glob pattern that matches `path`."""
    return next((value for glob, value in patterns.items() if fnmatchcase(path, glob)), None)
