"""A private two-layer GLU network for each neuron, over a window of its past.

Inside, arrays are (neurons, features, batch), which makes each layer one stack of small products.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tide_jax.ops.mixing import mix
from tide_jax.ops.normalisation import standardise
from tide_jax.ops.shares import device_shares
from tide_jax.ops.tuning import tuned_or_plain


class Layer(NamedTuple):
    """Every neuron's own affine map."""

    kernel: Float[Array, "neurons outputs inputs"]
    bias: Float[Array, "neurons outputs"]


class WindowNorm(NamedTuple):
    """LayerNorm(window · recency) over age, before the first layer."""

    recency: Float[Array, "neurons age"]
    scale: Float[Array, "neurons age"]
    shift: Float[Array, "neurons age"]
    epsilon: float


def neuron_networks(
    window: Float[Array, "batch age neurons"], hidden: Layer, output: Layer, norm: WindowNorm | None
) -> Float[Array, "batch neurons"]:
    """Return GLU(output(GLU(hidden(norm(window))))) for each neuron."""
    arguments = window, hidden, output, norm
    return tuned_or_plain(lambda: _tuned(*arguments), lambda: _plain(*arguments))


def _plain(window: Array, hidden: Layer, output: Layer, norm: WindowNorm | None) -> Array:
    @functools.partial(jax.checkpoint, prevent_cse=False)  # Its hidden units fill the memory.
    def networks(x: Array) -> Array:
        if norm:
            x = standardise(x * norm.recency[None], norm.epsilon) * norm.scale[None]
            x += norm.shift[None]
        for kernel, bias in (hidden, output):
            x = jax.nn.glu(jnp.einsum("bni,noi->bno", x, kernel) + bias[None])
        return x[..., 0]

    return networks(window.mT)


def _tuned(window: Array, hidden: Layer, output: Layer, norm: WindowNorm | None) -> Array:
    batch, ages, neurons = window.shape
    spread = None
    if norm:
        hidden, spread = _fold(hidden, norm)
    # Each device's share of the batch gets a copy of the weights. Their gradients then add up on
    # that device over the ticks of a scan, and are summed across devices once, after it.
    shares = device_shares(batch)
    weights = jax.tree.map(
        lambda x: jnp.tile(x, (shares,) + (1,) * (x.ndim - 1)), (hidden, output, spread)
    )
    window = jnp.moveaxis(window.T.reshape(neurons, ages, shares, -1), 2, 0)
    result = _networks(window.reshape(shares * neurons, ages, -1), *weights)
    return result.reshape(shares, neurons, -1).mT.reshape(batch, neurons)


def _fold(hidden: Layer, norm: WindowNorm) -> tuple[Layer, tuple[Array, Array]]:
    """Fold all that is linear in the norm into the layer, and add an output for the mean.

    Also return the weights of the mean square, and ε. The normalised window is then never made.
    """
    ages = norm.recency.shape[-1]
    recency = norm.recency[:, None]
    scaled = hidden.kernel * norm.scale[:, None]
    kernel = jnp.concatenate(
        [(scaled - scaled.mean(-1, keepdims=True)) * recency, recency / ages], 1
    )
    bias = hidden.bias + (hidden.kernel * norm.shift[:, None]).sum(-1)
    return Layer(kernel, bias), (
        jnp.square(recency).mT / ages,
        jnp.full((len(bias), 1, 1), norm.epsilon),
    )


@functools.partial(jax.checkpoint, prevent_cse=False)  # Quicker to recompute than to store.
def _networks(
    window: Array, hidden: Layer, output: Layer, spread: tuple[Array, Array] | None
) -> Array:
    x = mix(hidden.kernel, window)
    if spread:
        weights, epsilon = spread
        width = hidden.bias.shape[1]
        # The barrier, and repeating in place of broadcasting, steer XLA's CPU backend away from
        # recomputing these sums for every age and from a slow sum over a middle axis.
        sums = jax.lax.optimization_barrier(jnp.concatenate([x, _squares(window, weights)], 1))
        x, mean, square = jnp.split(sums, [width, width + 1], axis=1)
        variance = jnp.maximum(square - jnp.square(mean), 0)
        x *= jnp.concatenate([jax.lax.rsqrt(variance + epsilon)] * width, 1)
    x = jax.nn.glu(x + hidden.bias[..., None], axis=1)
    return jax.nn.glu(mix(output.kernel, x) + output.bias[..., None], axis=1)[:, 0]


@jax.custom_jvp
def _squares(window: Array, weights: Array) -> Array:
    """Σ weights · window² over age, written out so that it compiles to one pass."""
    ages = range(window.shape[1])
    terms = (jnp.square(window[:, age]) * weights[:, age] for age in ages)
    return functools.reduce(jnp.add, terms)[:, None]


_squares.defjvps(
    lambda d, _, window, weights: 2 * (d * weights * window).sum(1, keepdims=True),
    lambda d, _, window, weights: (d * jnp.square(window)).sum(1, keepdims=True),
)
