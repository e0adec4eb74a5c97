"""Work that never mixes channels, done a channel at a time so that it stays in a CPU's cache."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import primitives
from jaxtyping import Array, Float, PyTree

from tide_jax.ops.fusion import moved
from tide_jax.ops.shares import device_shares
from tide_jax.ops.tuning import tuned_or_plain

_LEAST_BATCH = 8
"""With fewer examples on a device, one channel cannot fill the vector registers."""


def by_channel(
    function: Callable[..., PyTree],
    x: Float[Array, "height width batch channels"],
    *more: PyTree,
    mixes_examples: bool,
) -> PyTree:
    """Return `function(x, *more)`, where every array given or returned ends with the channels.

    `function` must also take a single channel, which comes without that axis. Where it mixes
    examples, as batch statistics do, devices take whole channels and so never wait for each other.
    """
    *_, batch, channels = x.shape
    mesh = jax.typeof(x).sharding.mesh
    redeal = mixes_examples and mesh.size > 1 and not mesh.manual_axes
    at_hand = batch if redeal else batch // device_shares(batch)
    too_few = not isinstance(at_hand, int) or at_hand < _LEAST_BATCH  # Symbolic in an export.
    if too_few or (redeal and (channels % mesh.size or not mesh.are_all_axes_auto)):
        return function(x, *more)

    # Recomputing a channel in the cache is as quick as fetching it back from memory.
    one = jax.checkpoint(lambda given: function(*given), prevent_cse=False, policy=_is_a_sum)
    each = functools.partial(jax.lax.map, one)

    def move(x: Array, source: int, destination: int) -> Array:
        return (moved if redeal and x.ndim == 4 else jnp.moveaxis)(x, source, destination)

    def on_cpu(*given: PyTree) -> PyTree:
        given = jax.tree.map(lambda x: move(x, -1, 0), given)
        results = _with_channels_dealt(each, given, mesh) if redeal else each(given)
        return jax.tree.map(lambda x: move(x, 0, -1), results)

    return tuned_or_plain(on_cpu, function, x, *more)


def _with_channels_dealt(each: Callable[[PyTree], PyTree], given: PyTree, mesh: Any) -> PyTree:
    """Share out the channels. Maps, (channel, row, column, batch), come and go by example."""

    def by_example(x: Array) -> Array:
        if x.ndim < 4 or x.shape[3] % mesh.size:
            return x
        split = jax.P(None, None, None, mesh.axis_names)
        return jax.lax.with_sharding_constraint(x, jax.NamedSharding(mesh, split))

    leading = jax.P(mesh.axis_names)
    dealt = jax.shard_map(each, mesh=mesh, in_specs=leading, out_specs=leading, check_vma=False)
    return jax.tree.map(by_example, dealt(jax.tree.map(by_example, given)))


def _is_a_sum(primitive: Any, *_: Any, **__: Any) -> bool:
    """Sums are small, so the backward pass keeps them."""
    return primitive is primitives.reduce_sum_p
