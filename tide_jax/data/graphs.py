"""Reading a user's graph: arrays, a SciPy sparse matrix or a NetworkX graph."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tide_jax.data.arrays import as_numbers, is_whole
from tide_jax.errors import TideError

MOST_NODES = 2**24
"""A batch holds the nodes' numbers as float32."""
LABEL, TYPE = "label", "type"
"""The attributes of a NetworkX graph that hold its labels, and its links' types."""

_FORMS = "(features, edges, labels), with edges as (edge, 2), or a NetworkX graph"


class ReadGraph(NamedTuple):
    """A graph as arrays.

    Attributes:
        features: (node, feature).
        links: (link, 3), as (source, target, type).
        labels: As they were given, or None.
    """

    features: np.ndarray
    links: np.ndarray
    labels: Any


def is_networkx(given: Any) -> bool:
    """Say whether this is a NetworkX graph, without importing NetworkX."""
    return hasattr(given, "is_directed") and hasattr(given, "nodes")


def attribute_names(graphs: Sequence[Any]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the features' names and the links' types that the NetworkX graphs among these have."""
    theirs = [x[0] if isinstance(x, tuple) and x else x for x in graphs]
    theirs = [x for x in theirs if is_networkx(x)]
    names = {name for x in theirs for _, known in x.nodes(data=True) for name in known} - {LABEL}
    types = {str(kind) for x in theirs for *_, kind in x.edges(data=TYPE) if kind is not None}
    return tuple(sorted(names)), tuple(sorted(types))


def read_graph(
    given: Any, name: str, names: Sequence[str] = (), type_names: Sequence[str] = ()
) -> ReadGraph:
    """Check a graph, and return it as arrays.

    Args:
        given: (features, edges) or (features, edges, labels); or a NetworkX graph, alone or as
            (graph, labels).
        name: What an error calls it.
        names: The attributes of a NetworkX graph's nodes that are the features.
        type_names: The values of its links' attribute "type", in the order of their numbers.
    """
    parts = tuple(given) if isinstance(given, tuple | list) else (given,)
    if parts and is_networkx(parts[0]) and len(parts) < 3:
        features, edges, labels = _from_networkx(parts[0], name, names, type_names)
        parts = features, edges, parts[1] if len(parts) > 1 else labels
    if len(parts) not in (2, 3):
        raise TideError(f"{name} must be {_FORMS}.")
    features = as_numbers(parts[0], f"the features of {name.lower()}")
    features = features[:, None] if features.ndim == 1 else features
    if features.ndim != 2 or not features.size or len(features) > MOST_NODES:
        raise TideError(
            f"{name} needs features of the shape (node, feature), for 1 to {MOST_NODES:,} nodes, "
            f"not {features.shape}. If its nodes have none, give np.ones(nodes)."
        )
    if (wrong := ~(np.abs(features) <= np.finfo(np.float32).max).all(1)).any():
        raise TideError(f"{name} has a NaN or infinite feature at node {wrong.argmax()}.")
    links = _links(parts[1], len(features), name)
    return ReadGraph(features, links, parts[2] if len(parts) == 3 else None)


def _links(edges: Any, nodes: int, name: str) -> np.ndarray:
    if hasattr(edges, "tocoo"):
        if edges.shape != (nodes, nodes):
            raise TideError(f"{name} has {nodes} nodes, and a matrix of the shape {edges.shape}.")
        (matrix := edges.tocoo(copy=True)).sum_duplicates()
        if not np.isin(matrix.data, (0, 1)).all():
            raise TideError(
                f"{name} has a matrix with weights, and a link has none. Pass matrix != 0; or give "
                "the edges as (source, target, type), with a type for each weight."
            )
        edges = np.column_stack(matrix.nonzero())
    links = as_numbers(edges, f"the edges of {name.lower()}")
    links = links if links.size else np.zeros((0, 2))
    if links.ndim != 2 or links.shape[1] not in (2, 3):
        hint = " Transpose them." * (links.ndim == 2 and len(links) == 2)
        hint = " Make a matrix sparse." if links.shape == (nodes, nodes) else hint
        raise TideError(
            f"{name} needs its edges as (edge, 2), source first, or with a type as the third "
            f"column. They have the shape {links.shape}.{hint}"
        )
    if (wrong := ~is_whole(links[:, :2], 0, nodes)).any():
        raise TideError(
            f"{name} has a link to the node {links[:, :2][wrong][0]:g}, which is missing: its "
            f"{nodes} nodes run from 0 to {nodes - 1}."
        )
    if (wrong := ~is_whole(links[:, 2:], 0, 64)).any():
        raise TideError(f"{name} has a link of type {links[:, 2:][wrong][0]:g}. Types are 0 to 63.")
    return np.pad(links.astype(np.int32), [(0, 0), (0, 3 - links.shape[1])])


def _from_networkx(
    graph: Any, name: str, names: Sequence[str], type_names: Sequence[str]
) -> tuple[Any, Any, Any]:
    """Nodes are numbered in the graph's own order. An undirected edge is a link each way."""
    rows, known = [], dict(graph.nodes(data=True))
    for node, values in known.items():
        if absent := [x for x in names if x not in values]:
            raise TideError(f"{name} has no attribute {absent[0]!r} at its node {node!r}.")
        rows.append(np.hstack([values[x] for x in names] or [1.0]))
    numbers, links = {node: i for i, node in enumerate(known)}, []
    for source, target, kind in graph.to_directed(as_view=True).edges(data=TYPE):
        if (type_names or kind is not None) and str(kind) not in type_names:
            raise TideError(
                f"{name} has a link of the type {kind!r}. The types in training are "
                f"{', '.join(type_names) or 'not named'}."
            )
        links.append(
            (numbers[source], numbers[target], type_names.index(str(kind)) if type_names else 0)
        )
    by_node = [values.get(LABEL) for values in known.values()]
    return rows, links, by_node if any(x is not None for x in by_node) else graph.graph.get(LABEL)
