"""How rates reach their targets: at one site, across a grid, or along the links of a graph."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray

from tide_jax import ops
from tide_jax.circuit.populations import Neurons, unknown_population
from tide_jax.errors import TideError
from tide_jax.ops import sheet as grid_kernel


class StandardStep(NamedTuple):
    """What a wiring's fast path needs of a circuit whose step has not been changed.

    Attributes:
        kernel: The signed weights, (tap..., source, target).
        scale: The gain of the RMSNorm, (neuron,); None without one.
        share: Δt/τ, (neuron,).
        noise: The deviation of the noise on each neuron's current, (neuron,).
        neurons: The populations.
    """

    kernel: Array
    scale: Array | None
    share: np.ndarray
    noise: np.ndarray
    neurons: Neurons


@dataclasses.dataclass(frozen=True)
class Wiring(abc.ABC):
    """Says where a circuit's copies lie, and how the rates of one become currents in another.

    Each *site*, such as a pixel or a node, has all of the circuit's populations, and all sites
    share their weights. Each *tap* is one way to reach a site, such as from the pixel above, and
    has a matrix of weights. To make a wiring, subclass this as a frozen dataclass, and give it
    `site_axes`, `taps` and `gather`.

    Attributes:
        site_axes: How many axes of the rates, (batch, site..., neuron), count the sites.
    """

    site_axes: ClassVar[int] = 0

    @property
    def taps(self) -> tuple[int, ...]:
        """The axes of the weights that come before (source, target)."""
        return ()

    @abc.abstractmethod
    def gather(self, kernel: Array, rates: Array, sites: Any) -> Array:
        """Return the synaptic current into each neuron, in the shape of the rates.

        Args:
            kernel: The signed weights, (tap..., source, target).
            rates: (batch, site..., neuron).
            sites: What the caller of the circuit says of this batch's sites, such as its links.
        """

    def present(self, neurons: Neurons, sites: Any) -> Array | None:
        """Mark the neurons that exist, in a shape that broadcasts to the rates. None marks all.

        Args:
            neurons: The circuit's populations.
            sites: As for `gather`.
        """
        return None

    def noise(self, key: PRNGKeyArray, tick: ArrayLike, shape: tuple[int, ...]) -> Array:
        """Draw one tick's noise, with mean 0 and variance 1.

        Args:
            key: The same for all ticks of a run.
            tick: The tick, counted from 0.
            shape: That of the rates.
        """
        return jax.random.normal(jax.random.fold_in(key, tick), shape, jnp.float32)

    def fast_ticks(
        self, step: StandardStep, rates: Array, inputs: Array, ticks: Any, sites: Any, key: Any
    ) -> Array | None:
        """Return what `Circuit.advance` does by a quicker way, or None if there is none.

        Args:
            step: The circuit's weights and constants.
            rates: The rates before the first tick.
            inputs: The external currents.
            ticks: How many ticks to run.
            sites: As for `gather`.
            key: The key of the noise, or None for no noise.
        """
        return None


@dataclasses.dataclass(frozen=True)
class Dense(Wiring):
    """One site, at which any neuron can reach any other. Rates are (batch, neuron)."""

    def gather(self, kernel: Array, rates: Array, sites: Any) -> Array:
        return rates @ kernel


@dataclasses.dataclass(frozen=True)
class Grid(Wiring):
    """A site at each place of a picture, which hears the places around it.

    Rates are (batch, row, column, neuron), of any size. A sequence is a grid with one row. The
    circuit's `sites` may mark the places that have neurons, as booleans (batch, row, column).

    Attributes:
        rows: The height of the stencil, which is the patch that a place hears. It is odd.
        columns: Its width.
    """

    rows: int = 3
    columns: int = 3

    site_axes = 2

    def __post_init__(self) -> None:
        if not all(isinstance(x, int) and x > 0 and x % 2 for x in self.taps):
            raise TideError(f"A grid's stencil needs odd sides, such as (3, 3), not {self.taps}.")

    @property
    def taps(self) -> tuple[int, ...]:
        return self.rows, self.columns

    def gather(self, kernel: Array, rates: Array, sites: Any) -> Array:
        if self.taps == (3, 3):
            return ops.conv(rates, kernel)
        # XLA's gradient of a convolution is slow on a CPU, so the neighbours lie side by side.
        _, rows, columns, _ = rates.shape
        padded = jnp.pad(rates, [(0, 0), *((x // 2, x // 2) for x in self.taps), (0, 0)])
        shifted = [padded[:, y : y + rows, x : x + columns] for y, x in np.ndindex(self.taps)]
        return jnp.concatenate(shifted, -1) @ jax.lax.collapse(kernel, 0, 3)

    def present(self, neurons: Neurons, sites: Any) -> Array | None:
        return None if sites is None else jnp.asarray(sites, bool)[..., None]

    def noise(self, key: PRNGKeyArray, tick: ArrayLike, shape: tuple[int, ...]) -> Array:
        return grid_kernel.draw(_seeds(key, shape[0]), tick, shape)

    def fast_ticks(
        self, step: StandardStep, rates: Array, inputs: Array, ticks: Any, sites: Any, key: Any
    ) -> Array | None:
        kernel, scale, share, noise, neurons = step
        if (
            not ops.tuning.value  # Only then is the program known to be for this CPU.
            or type(self) is not Grid
            or self.taps not in ((3, 3), (1, 3))
            or scale is None
            or len(neurons.populations) != 2
            or jnp.result_type(kernel, scale, rates, inputs) != jnp.float32
            or not grid_kernel.is_built(neurons.size)
        ):
            return None
        inside = jnp.ones(rates.shape[:-1], bool) if sites is None else jnp.asarray(sites, bool)
        constants = grid_kernel.Neurons(share, noise * (key is not None), neurons.owner == 0)
        seeds = _seeds(key, len(rates))
        return grid_kernel.advance(rates, inputs, inside, kernel, scale, constants, seeds, ticks)


class Links(NamedTuple):
    """The `sites` of a circuit on a graph. `Graph.links` makes and checks them.

    Attributes:
        sources: The node that each link leaves, (link,).
        targets: The node that it reaches.
        types: Its type, counted from 0.
        kinds: The kind of each node, (node,), or None if the graph has one kind.
    """

    sources: Int[Array, "links"]
    targets: Int[Array, "links"]
    types: Int[Array, "links"]
    kinds: Int[Array, "nodes"] | None


@dataclasses.dataclass(frozen=True)
class Graph(Wiring):
    """A site at each node of a graph, which hears itself and the nodes that it is linked to.

    Rates are (batch, node, neuron). A batch shares one graph; several graphs go side by side, as
    one graph with no links between them. The first tap is for the node itself. Each type of link
    then has two: one along its direction, and one against it.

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
        if self.kinds or kinds is not None:
            kinds = _numbers(kinds, (nodes,), len(self.kinds), "The kinds", "kinds of node")
        return Links(edges[:, 0], edges[:, 1], types, kinds)

    def gather(self, kernel: Array, rates: Array, sites: Any) -> Array:
        if not isinstance(sites, Links):
            raise TideError("A circuit on a graph needs sites=wiring.links(edges, nodes).")
        batch, nodes, count = rates.shape
        heard = jnp.zeros((batch, nodes, *self.taps, count), rates.dtype).at[:, :, 0].set(rates)
        heard = heard.at[:, sites.targets, 1 + 2 * sites.types].add(rates[:, sites.sources])
        heard = heard.at[:, sites.sources, 2 + 2 * sites.types].add(rates[:, sites.targets])
        return jax.lax.collapse(heard, 2) @ jax.lax.collapse(kernel, 0, 2)

    def present(self, neurons: Neurons, sites: Any) -> Array | None:
        for name in (name for kind in self.kinds for name in kind if name not in neurons.slices):
            raise unknown_population(name, neurons, "A kind of node")
        if not self.kinds or sites is None:
            return None
        has = np.array([np.isin(neurons.each("name"), kind) for kind in self.kinds])
        return jnp.asarray(has)[sites.kinds][None]


@dataclasses.dataclass(frozen=True)
class Uniform(Wiring):
    """Another wiring while all its sites are alike: one site, with the weights of all its taps."""

    of: Wiring

    @property
    def taps(self) -> tuple[int, ...]:
        return self.of.taps

    def gather(self, kernel: Array, rates: Array, sites: Any) -> Array:
        return rates @ kernel.sum(tuple(range(len(self.taps))))


def _seeds(key: PRNGKeyArray | None, batch: int) -> Array:
    if key is None:
        return jnp.zeros(batch, jnp.uint32)
    return jax.random.bits(key, (batch,), jnp.uint32)


def _numbers(given: Any, shape: tuple[int, ...], count: int, what: str, noun: str) -> Array:
    values = np.asarray(given)
    if values.shape != shape or values.dtype.kind not in "iu":
        found = "None" if given is None else f"{values.dtype} of the shape {values.shape}"
        raise TideError(f"{what} must be whole numbers of the shape {shape}, not {found}.")
    if (wrong := values[(values < 0) | (values >= count)]).size:
        raise TideError(f"{what} name {wrong[0]}, and there are {count} {noun}, counted from 0.")
    return jnp.asarray(values, jnp.int32)
