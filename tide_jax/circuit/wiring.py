"""How rates reach their targets. Grids and graphs have files of their own."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from tide_jax import ops
from tide_jax.circuit.populations import Neurons
from tide_jax.ops import links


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

    def suits_cpu(self, *arrays: Array) -> bool:
        """Say whether a C++ kernel may run: the program is for this CPU, and all is in float32.

        Args:
            *arrays: The rates and the inputs.
        """
        weights = [x for x in (self.kernel, self.scale) if x is not None]
        return bool(ops.tuning.value) and jnp.result_type(*weights, *arrays) == jnp.float32

    def on_links(
        self, rates: Array, inputs: Array, ticks: Any, sites: links.Sites, members: Any, key: Any
    ) -> Array | None:
        """Run the ticks in the kernel for linked sites, or return None if it cannot be built.

        Args:
            rates: (batch, row, column, neuron). The nodes of a graph are one row.
            inputs: The external currents, in the same shape.
            ticks: How many.
            sites: Which sites exist, and their links.
            members: Which neurons each kind of site has, (kind, neuron).
            key: The key of the noise, or None for no noise.
        """
        if not links.is_built(members):
            return None
        noise = self.noise * (key is not None)
        neurons = links.Neurons(self.share, noise, self.neurons.owner, members)
        kernel, seeds = jax.lax.collapse(self.kernel, 0, -2), seeds_of(key, len(rates))
        return links.advance(rates, inputs, sites, kernel, self.scale, neurons, seeds, ticks)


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
class Uniform(Wiring):
    """Another wiring while all its sites are alike: one site, with the weights of all its taps."""

    of: Wiring

    @property
    def taps(self) -> tuple[int, ...]:
        return self.of.taps

    def gather(self, kernel: Array, rates: Array, sites: Any) -> Array:
        return rates @ kernel.sum(tuple(range(len(self.taps))))


def seeds_of(key: PRNGKeyArray | None, batch: int) -> Array:
    """Return each example's seed for `ops.noise`."""
    if key is None:
        return jnp.zeros(batch, jnp.uint32)
    return jax.random.bits(key, (batch,), jnp.uint32)
