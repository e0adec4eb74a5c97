"""A circuit at every node of a graph, whose links carry its rates."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array

from tide_jax.circuit import Circuit, Graph, Links
from tide_jax.config.model import ModelConfig
from tide_jax.data.graph_spec import GraphSpec
from tide_jax.data.spec import Spec
from tide_jax.errors import TideError
from tide_jax.layers import Weights
from tide_jax.models.base import Inputs
from tide_jax.models.circuits import circuit_of
from tide_jax.models.encoding import Encoding
from tide_jax.models.sites import Rates, SiteModel, State, TickLogits


class Drive(NamedTuple):
    """What the input gives to every tick."""

    currents: Rates
    graph: Links


class GraphCircuit(SiteModel):
    """A circuit at every node. Rates are (batch, node, neuron).

    A node's logits are linear in its rates. A whole graph's are linear in each neuron's mean and
    highest rate over the nodes.
    """

    title = "A circuit on a graph"

    @classmethod
    def build(cls, config: ModelConfig, given: int | Spec, backbone: Any = None) -> Any:
        if not isinstance(given, GraphSpec):
            raise TideError(
                f"model.kind={config.kind} needs a task of graphs. Pass "
                "task=tide_jax.tasks.from_graphs(...) to train."
            )
        if backbone is not None:
            raise TideError("A circuit on a graph has no backbone, so the one given cannot apply.")
        width = given.target.width if given.by_node else given.logit_count
        encoding = Encoding(
            "graphs",
            width=width,
            features=given.features,
            link_types=given.link_types,
            by_node=given.by_node,
        )
        model = cls(config, given.logit_count, encoding=encoding)
        wiring = model.blueprint.wired
        if not isinstance(wiring, Graph) or wiring.link_types != given.link_types:
            raise TideError(
                f"These graphs need the wiring Graph(link_types={given.link_types}), and the "
                f"circuit has {wiring}. Give it that one, or leave its wiring out."
            )
        return model

    def setup(self) -> None:
        self.circuit = self.blueprint
        nn.share_scope(self, self.circuit)
        self.classifier = Weights()

    @property
    def blueprint(self) -> Circuit:
        return circuit_of(self.config, Graph(self.encoding.link_types), reads_inhibition=False)

    def start(self, inputs: Inputs) -> tuple[Drive, Any]:
        features, graph = self._unpacked(inputs)
        currents = self.circuit.drive(self.config.sheet.input_init_scale * features)
        return Drive(currents, graph), State(jnp.zeros_like(currents))

    @nn.nowrap
    def present_sites(self, context: Any) -> Array:
        return context.graph.kinds >= 0

    @nn.nowrap
    def _unpacked(self, inputs: Inputs) -> tuple[Array, Links]:
        features, links = jnp.split(jnp.asarray(inputs), [self.encoding.features], -1)
        links = jnp.nan_to_num(links, nan=-1).astype(jnp.int32).reshape(len(links), -1, 3)
        return jnp.nan_to_num(features), Links(
            links, -jnp.isnan(features[..., 0]).astype(jnp.int32)
        )

    def _logits(self, drive: Any, rates: Rates) -> TickLogits:
        if self.encoding.by_node:
            return self.read(rates)
        read, nodes = self.circuit.read(rates), self.present_sites(drive).sum(1, keepdims=True)
        pooled = jnp.concatenate([read.sum(1) / nodes.clip(1), read.max(1)], -1)
        kernel, bias = self.classifier(pooled.shape[1], self.encoding.width)
        return pooled @ kernel + jax.lax.expand_dims(bias, [0])
