"""A circuit at each node of a graph."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from tide_jax.circuit.populations import Neurons, unknown_population
from tide_jax.circuit.wiring import StandardStep, Wiring, seeds_of
from tide_jax.errors import TideError
from tide_jax.ops import links, noise


class Links(NamedTuple):
    """The `sites` of a circuit on a graph. `Graph.links` makes and checks them.

    Each array leads with the batch, or with an axis of one if all examples share the graph.

    Attributes:
        links: Each link's (source, target, type), counted from 0. A row of −1 is padding.
        kinds: The kind of each node, counted from 0. A −1 is padding, which has no neurons.
    """

    links: Int[Array, "_ links 3"]
    kinds: Int[Array, "_ nodes"]


@dataclasses.dataclass(frozen=True)
class Graph(Wiring):
    """A site at each node of a graph, which hears itself and the nodes that it is linked to.

    Rates are (batch, node, neuron). The first tap is for the node itself. Each type of link then
    has two: one along its direction, and one against it.

    Attributes:
        link_types: The number of types of link, each with weights of its own.
        kinds: For each kind of node, the names of the populations that it has, such as
            `(("E", "I"), ("E_rule", "I_rule"))`. By default every node has all.
    """

    link_types: int = 1
    kinds: tuple[tuple[str, ...], ...] = ()

    site_axes = 1

    def __post_init__(self) -> None:
        if not (isinstance(self.link_types, int) and self.link_types > 0):
            raise TideError(f"A graph needs 1 or more link_types, not {self.link_types!r}.")
        if any(isinstance(kind, str) for kind in self.kinds):
            raise TideError('Each kind of node is a list of populations, such as ("E", "I").')
        object.__setattr__(self, "kinds", tuple(map(tuple, self.kinds)))

    @property
    def taps(self) -> tuple[int, ...]:
        return (1 + 2 * self.link_types,)

    def links(self, edges: Any, nodes: int, types: Any = None, kinds: Any = None) -> Links:
        """Check a graph, and return it as the circuit takes it for its `sites`.

        Args:
            edges: The nodes of each link, (link, 2), with the source first.
            nodes: The number of nodes.
            types: The type of each link, (link,), if there are several.
            kinds: The kind of each node, (node,), if the wiring has `kinds`.
        """
        edges = np.asarray(edges) if len(edges) else np.zeros((0, 2), int)
        edges = _numbers(edges, (len(edges), 2), nodes, "The edges", "nodes")
        if types is None and self.link_types == 1:
            types = np.zeros(len(edges), int)
        types = _numbers(types, (len(edges),), self.link_types, "The types", "types of link")
        if kinds is None and not self.kinds:
            kinds = jnp.zeros(nodes, jnp.int32)
        else:
            kinds = _numbers(kinds, (nodes,), len(self.kinds), "The kinds", "kinds of node")
        return Links(jnp.column_stack([edges, types])[None], kinds[None])

    def gather(self, kernel: Array, rates: Array, sites: Any) -> Array:
        def hear(rates: Array, links: Array) -> Array:
            sources, targets, types = jnp.where(links < 0, len(rates), links).T
            heard = jnp.zeros((len(rates), *self.taps, rates.shape[1]), rates.dtype)
            heard = heard.at[:, 0].set(rates)
            for tap, start, end in ((1, sources, targets), (2, targets, sources)):
                sent = rates.at[start].get(mode="fill", fill_value=0)
                heard = heard.at[end, tap + 2 * types].add(sent, mode="drop")
            return heard

        given = _checked(sites).links
        heard = jax.vmap(hear, (0, 0 if len(given) > 1 else None))(rates, _squeezed(given))
        return jax.lax.collapse(heard, 2) @ jax.lax.collapse(kernel, 0, 2)

    def present(self, neurons: Neurons, sites: Any) -> Array | None:
        has = np.pad(self._members(neurons), [(0, 1), (0, 0)])  # The last row is padding's.
        return None if sites is None else jnp.asarray(has)[_checked(sites).kinds]

    def noise(self, key: PRNGKeyArray, tick: ArrayLike, shape: tuple[int, ...]) -> Array:
        return noise.draw(seeds_of(key, shape[0]), tick, (shape[0], 1, *shape[1:]))[:, 0]

    def fast_ticks(
        self, step: StandardStep, rates: Array, inputs: Array, ticks: Any, sites: Any, key: Any
    ) -> Array | None:
        if type(self) is not Graph or not step.suits_cpu(rates, inputs):
            return None
        members, given = self._members(step.neurons), _checked(sites)
        linked = links.Sites(jnp.minimum(given.kinds, len(members) - 1), given.links)
        last = step.on_links(rates[:, None], inputs[:, None], ticks, linked, members, key)
        return None if last is None else last[:, 0]

    def _members(self, neurons: Neurons) -> np.ndarray:
        """Mark the neurons that each kind of node has."""
        for name in (name for kind in self.kinds for name in kind if name not in neurons.slices):
            raise unknown_population(name, neurons, "A kind of node")
        kinds = self.kinds or (tuple(neurons.slices),)
        return np.array([np.isin(neurons.each("name"), kind) for kind in kinds])


def _checked(sites: Any) -> Links:
    if not isinstance(sites, Links):
        raise TideError("A circuit on a graph needs sites=wiring.links(edges, nodes).")
    return sites


def _squeezed(x: Array) -> Array:
    return x if len(x) > 1 else x[0]


def _numbers(given: Any, shape: tuple[int, ...], count: int, what: str, noun: str) -> Array:
    values = np.asarray(given)
    if values.shape != shape or values.dtype.kind not in "iu":
        found = "None" if given is None else f"{values.dtype} of the shape {values.shape}"
        raise TideError(f"{what} must be whole numbers of the shape {shape}, not {found}.")
    if (wrong := values[(values < 0) | (values >= count)]).size:
        raise TideError(f"{what} name {wrong[0]}, and there are {count} {noun}, counted from 0.")
    return jnp.asarray(values, jnp.int32)
