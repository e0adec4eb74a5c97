"""The spec of graphs of any size, and the one array in which a batch holds each.

The array has a row for each node. A row begins with the node's features, and its other columns
hold links, as (source, target, type) one after another, in no relation to that node. NaN is
padding. The array's size is therefore in proportion to the nodes plus the links.
"""

import dataclasses
import math
from typing import Any, Self

import numpy as np

from tide_jax.data.graphs import ReadGraph, read_graph
from tide_jax.data.sources import ArraySource, Source, Subset
from tide_jax.data.spec import Examples, Spec, padded, standardise
from tide_jax.errors import TideError


@dataclasses.dataclass(frozen=True)
class GraphSpec(Spec):
    """Graphs with a label at each node, or with labels for the whole graph.

    Attributes:
        features: How many a node has.
        nodes: The nodes that a prepared graph has room for.
        links_per_node: It has room for so many times as many links.
        link_types: How many types of link there are.
        by_node: Whether each node has a label. `outputs` is then `nodes`.
        mean: Of each feature.
        std: Likewise.
        names: The attributes of a NetworkX graph's nodes that are the features.
        type_names: The values of its links' attribute "type", in the order of their numbers.
    """

    features: int
    nodes: int
    links_per_node: int
    link_types: int = 1
    by_node: bool = True
    mean: tuple[float, ...] = (0.0,)
    std: tuple[float, ...] = (1.0,)
    names: tuple[str, ...] = ()
    type_names: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        return "graphs"

    @property
    def noun(self) -> str:
        return "graphs"

    @property
    def axes(self) -> tuple[str, ...]:
        return "node", "feature"

    @property
    def input_shape(self) -> tuple[int, ...]:
        return self.nodes, self.features + 3 * self.links_per_node

    @property
    def input_dtype(self) -> np.dtype:
        return np.dtype(np.float32)

    @property
    def most_sites(self) -> int:
        return self.nodes

    def as_examples(self, inputs: Any, name: str = "the inputs") -> list[np.ndarray]:
        if isinstance(inputs, np.ndarray) and inputs.ndim == 3:
            slots = inputs.shape[2] - self.features
            if inputs.dtype == np.float32 and slots >= 3 and slots % 3 == 0:  # A prepared batch.
                return list(inputs)
        if not isinstance(inputs, list):
            raise TideError(f"Give {name} as a list of graphs, such as [(features, edges)].")
        return [self._packed(x, f"Graph {i} of {name}") for i, x in enumerate(inputs)]

    def prepare(self, example: np.ndarray) -> np.ndarray:
        features, links = self.unpacked(example)
        if len(features) > self.nodes or len(links) > self.nodes * self.links_per_node:
            raise TideError(
                f"A graph has {len(features):,} nodes and {len(links):,} links, and the task's "
                f"spec has room for {self.nodes:,} and {self.nodes * self.links_per_node:,}."
            )
        return pack(features, links, self.nodes, self.links_per_node)

    def prepare_labels(self, labels: np.ndarray) -> np.ndarray:
        if not self.by_node:
            return labels
        return padded(labels[: self.nodes].astype(self.target.dtype), self.nodes)

    def normalise(self, inputs: Any) -> Any:
        scaled = standardise(inputs[..., : self.features], self.mean, self.std)
        return scaled.__array_namespace__().concat([scaled, inputs[..., self.features :]], axis=-1)

    def real_places(self, inputs: Any) -> Any:
        return inputs[..., 0] == inputs[..., 0] if self.by_node else super().real_places(inputs)

    def sizes(self, inputs: Any) -> Any:
        return (inputs[..., :1] == inputs[..., :1]).sum(1)

    def merit(self, scores: Any) -> float:
        by_node = super().merit(scores)
        return (by_node + scores["exact"]) / 2 if "exact" in scores else by_node

    def for_source(self, source: Source) -> Self:
        whole = source
        while isinstance(whole, Subset):
            whole = whole.whole
        return self.with_room_for(whole.inputs) if isinstance(whole, ArraySource) else self

    def with_room_for(self, examples: Examples) -> Self:
        """Return the spec with room for these graphs.

        The nodes are doubled until they fit, so that only a few sizes are ever compiled.

        Args:
            examples: From `as_examples`.
        """
        most, links = np.max([tuple(map(len, self.unpacked(x))) for x in examples], 0).tolist()
        nodes = self.nodes
        while nodes < most:
            nodes *= 2
        return self.sized(nodes, max(self.links_per_node, room_per_node(links, nodes)))

    def sized(self, nodes: int, links_per_node: int) -> Self:
        """Return the spec with room for so many nodes, and so many times as many links."""
        outputs = nodes if self.by_node else self.outputs
        return dataclasses.replace(
            self, nodes=nodes, links_per_node=links_per_node, outputs=outputs
        )

    def unpadded(self, answers: np.ndarray, examples: Examples) -> Any:
        if not self.by_node:
            return answers
        return [
            x[: len(self.unpacked(graph)[0])] for x, graph in zip(answers, examples, strict=True)
        ]

    def unpacked(self, example: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a graph's features and its links, (link, 3), without their padding."""
        features, links = example[:, : self.features], example[:, self.features :].reshape(-1, 3)
        return features[~np.isnan(features[:, 0])], links[~np.isnan(links[:, 0])]

    def _packed(self, given: Any, name: str) -> np.ndarray:
        graph = read_graph(given, name, self.names, self.type_names)
        self.check(graph, name)
        return pack(graph.features, graph.links)

    def check(self, graph: ReadGraph, name: str) -> None:
        """Refuse a graph with other features or types of link than those of training."""
        if graph.features.shape[1] != self.features:
            raise TideError(
                f"{name} has {graph.features.shape[1]} features at each node, and the training "
                f"graphs have {self.features}."
            )
        if (highest := graph.links[:, 2].max(initial=0)) >= self.link_types:
            raise TideError(
                f"{name} has a link of type {highest}, and those of the training graphs run from "
                f"0 to {self.link_types - 1}."
            )


def room_per_node(links: int, nodes: int) -> int:
    """Return how many links each node's row must have room for, which is one at least."""
    return max(math.ceil(links / nodes), 1)


def pack(features: np.ndarray, links: np.ndarray, nodes: int = 0, per_node: int = 0) -> np.ndarray:
    """Return a graph as one array, with room for so many nodes and links, or else just its own."""
    nodes = nodes or len(features)
    room = np.full((nodes * (per_node or room_per_node(len(links), nodes)), 3), np.nan, np.float32)
    room[: len(links)] = links
    return np.hstack([padded(features.astype(np.float32), nodes), room.reshape(nodes, -1)])
