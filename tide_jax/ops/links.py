"""Many ticks of a circuit on linked sites, in one call to `links.cc`.

The sites are the nodes of a graph, or the places of a grid that a stencil links. A tick is that of
`Circuit.step`, which is the plain twin. Absent sites, links and neurons cost nothing. Like the
sheet's kernel, this one has no forward-mode derivative.
"""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from tide_jax.ops import native
from tide_jax.ops.noise import BYTES_DEVIATION, Seeds

Rates = Float[Array, "batch rows columns neurons"]

_LANES, _MOST_NEURONS = 16, 512


class Neurons(NamedTuple):
    """The constants of the circuit's neurons.

    Attributes:
        share: Δt/τ, (neuron,).
        noise: The deviation of the noise on the current, (neuron,).
        population: The number of each neuron's population.
        members: Which neurons each kind of site has, (kind, neuron).
    """

    share: np.ndarray
    noise: np.ndarray
    population: np.ndarray
    members: np.ndarray


class Sites(NamedTuple):
    """How the sites are linked. An array's first axis is the batch, or one if all share it.

    Attributes:
        kinds: The kind of each site, in reading order, and −1 where there is none.
        links: A graph's (source, target, type) for each link. One with −1 in it is padding.
        stencil: A grid's (rows down, columns right) for each tap, with (0, 0) in the middle.
    """

    kinds: Int[Array, "_ sites"]
    links: Int[Array, "_ links 3"] | None = None
    stencil: np.ndarray | None = None


def is_built(members: np.ndarray) -> bool:
    """Build and load the kernel for these kinds of site, and say whether that worked."""
    sizes = members.sum(1)
    return 0 < sizes.min() <= sizes.max() <= _MOST_NEURONS and _calls(members) is not None


def advance(
    rates: Rates,
    drive: Rates,
    sites: Sites,
    kernel: Float[Array, "taps neurons neurons"],
    scale: Float[Array, "neurons"] | None,
    neurons: Neurons,
    seeds: Seeds,
    ticks: int | Int[Array, ""],
) -> Rates:
    """Return the rates after so many ticks. `is_built` must hold.

    Args:
        rates: Before the first tick. The nodes of a graph are one row.
        drive: The input to each neuron, the same at every tick.
        sites: Which sites exist, and their links.
        kernel: The signed weights, as (tap, source, target).
        scale: The gain of the RMSNorm; None without one.
        neurons: The neurons' constants.
        seeds: Of each example's noise; see `noise.draw`.
        ticks: How many. Only with a Python integer is there a gradient.
    """
    calls = _calls(neurons.members)
    assert calls is not None
    constants = np.array([neurons.share, neurons.noise / BYTES_DEVIATION, neurons.population])
    gains = jnp.ones(len(neurons.share), jnp.float32) if scale is None else scale
    table = jnp.concatenate([gains[None], constants.astype(np.float32)])
    # These stand-ins link nothing. An empty array would crash JAX 0.11's compiler in a shard_map.
    stencil = np.zeros((1, 2)) if sites.stencil is None else sites.stencil
    links = jnp.full((1, 1, 3), -1) if sites.links is None or not sites.links.size else sites.links
    shared = (kernel, table, neurons.members, stencil.astype(np.int32), jnp.int32(ticks))
    own = (sites.kinds.astype(jnp.int32), links.astype(jnp.int32), seeds, rates, drive)
    call = functools.partial(_advance, calls["advance"], calls["gradient"], scale is not None)
    return native.on_each_device(call, shared, own)


def _calls(members: np.ndarray) -> dict[str, str] | None:
    widths = sorted({int(size + -size % _LANES) for size in members.sum(1)})
    flag = f"-DWIDTHS={','.join(map(str, widths))}"
    return native.load(Path(__file__).with_suffix(".cc"), ("advance", "gradient"), flag)


def _call(name: str, shapes: list[tuple[int, ...]], norm: bool, *operands: Any) -> Any:
    results = [jax.ShapeDtypeStruct(shape, jnp.float32) for shape in shapes]
    return jax.ffi.ffi_call(name, results, vmap_method="sequential")(*operands, norm=np.bool_(norm))


@functools.partial(jax.custom_vjp, nondiff_argnums=(0, 1, 2))
def _advance(forward: str, _: str, norm: bool, *operands: Any) -> Array:
    return _call(forward, [operands[-1].shape], norm, *operands)[0]


def _backward(_: str, name: str, norm: bool, operands: Any, dlast: Array) -> tuple[Any, ...]:
    kernel, table = operands[:2]
    shapes = [dlast.shape, dlast.shape, kernel.shape, table.shape[1:]]
    drates, ddrive, dkernel, dscale = _call(name, shapes, norm, *operands, dlast)
    return dkernel, jnp.zeros_like(table).at[0].set(dscale), *[None] * 6, drates, ddrive


_advance.defvjp(lambda *given: (_advance(*given), given[3:]), _backward)
