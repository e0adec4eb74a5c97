"""Tasks from a user's graphs."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from tide_jax.data import ArraySource
from tide_jax.data.graph_spec import GraphSpec, pack, room_per_node
from tide_jax.data.graphs import ReadGraph, attribute_names, read_graph
from tide_jax.data.splits.splitting import split_off
from tide_jax.errors import TideError
from tide_jax.runtime.console import warn
from tide_jax.targets import Target
from tide_jax.tasks.inputs import moments
from tide_jax.tasks.labels import Given, Named, encode, find_target, point_out_missing, read_labels
from tide_jax.tasks.task import Task

_HELD_OUT = 0.1


def from_graphs(
    train: Sequence[Any],
    test: Sequence[Any] | None = None,
    validation: Sequence[Any] | None = None,
    *,
    target: str | Target | None = None,
    classes: Named = None,
    features: Sequence[str] | None = None,
) -> Task:
    """Return the task of labelling each node of a graph, or each whole graph.

    A graph is (features, edges, labels). The features are (node, feature). The edges are (edge, 2),
    source first; or (edge, 3), with the number of each link's type last; or a SciPy sparse matrix
    with a row for each source. The labels are (node,), or a single label for the whole graph.

    A graph may also be a NetworkX graph. Its labels are the attribute "label" of its nodes or of
    the graph itself, or else you give (graph, labels). The attribute "type" of an edge is its type,
    and an undirected edge is a link each way.

    Args:
        train: A list of graphs, of any sizes. A label is ungraded if it is missing, or −1.
        test: The same, to be scored. Without it, a tenth of `train` is held out.
        validation: If given, training scores this in place of `test`. Larger graphs here show
            whether the circuit carries over.
        target: "classes", "values", "counts", or a `Target`, as for `from_arrays`.
        classes: Their number, their names, or the numbers that stand for them.
        features: The attributes of NetworkX nodes that are features. The default is all but
            "label".

    Returns:
        The task, for `train` with the recipe `graphs`.

    Examples:
        >>> chain = np.eye(3)[0], [(0, 1), (1, 2)], [0, 1, 1]
        >>> info = from_graphs(train=[chain] * 10).info
        >>> info.features, info.by_node, info.class_names
        (1, True, ('0', '1'))
    """
    named = {"training": train, "test": test, "validation": validation}
    given = {name: graphs for name, graphs in named.items() if graphs is not None}
    for name, graphs in given.items():
        if not (isinstance(graphs, list | tuple) and graphs):
            raise TideError(f"The {name} set must be a list of one graph or more.")
    names, type_names = attribute_names(train)
    names = names if features is None else tuple(features)
    read = {
        name: [
            read_graph(x, f"Graph {i} of the {name} set", names, type_names)
            for i, x in enumerate(graphs)
        ]
        for name, graphs in given.items()
    }
    first, doubts = read["training"], []
    by_node = np.ndim(first[0].labels) > 0
    labels = {name: _labels(graphs, name, by_node) for name, graphs in read.items()}

    def in_doubt(doubt: str) -> None:
        warn(doubt)
        doubts.append(doubt)

    found = find_target(labels["training"], target, classes, 2, list(labels.values())[1:], in_doubt)
    form: dict[str, Any] = {"names": names, "type_names": type_names, "by_node": by_node}
    types = 1 + max(int(x.links[:, 2].max(initial=0)) for x in first)
    info = GraphSpec((), first[0].features.shape[1], 1, 1, types, target=found, **form)
    sources: dict[str, Any] = {}
    for name, graphs in read.items():
        point_out_missing(labels[name], found, f"the {name} set")
        for index, graph in enumerate(graphs):
            info.check(graph, f"Graph {index} of the {name} set")
        packed = [pack(graph.features, graph.links) for graph in graphs]
        sources[name] = ArraySource(packed, encode(labels[name], found, f"the {name} labels"))
    task = Task(
        info,
        sources["training"],
        sources.get("test", sources["training"]),
        sources.get("validation"),
    )
    if test is None:
        task.train, task.test = split_off(sources["training"], _HELD_OUT, seed=0)
        task.test_name = "a held-out share"
    task.info, task.doubts = _measured(info, first, task.train), tuple(doubts)
    return task


def _labels(graphs: list[ReadGraph], split: str, by_node: bool) -> Given:
    for index, graph in enumerate(graphs):
        wanted = (len(graph.features),) if by_node else ()
        if graph.labels is None or np.shape(graph.labels) != wanted:
            found = "none" if graph.labels is None else f"the shape {np.shape(graph.labels)}"
            raise TideError(
                f"Graph {index} of the {split} set has {len(graph.features)} nodes, and its labels "
                f"have {found}. Give every graph a label for each node, or every graph one label."
            )
    return read_labels([graph.labels for graph in graphs], None, split)


def _measured(info: GraphSpec, graphs: list[ReadGraph], train: Any) -> GraphSpec:
    """Add the room that the training graphs need, and the scale of their features and labels."""
    nodes, links = (max(len(graph[part]) for graph in graphs) for part in (0, 1))
    indices = getattr(train, "indices", None)
    mean, std = moments([x.features for x in graphs], indices, info.features).tolist()
    target = info.target.fitted(train.labels.reshape(-1, 1))
    info = dataclasses.replace(info, mean=tuple(mean), std=tuple(std), target=target)
    return info.sized(nodes, room_per_node(links, nodes))
