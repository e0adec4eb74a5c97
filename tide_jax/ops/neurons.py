"""A private two-layer GLU network for each neuron, over a window of its past.

Inside, arrays are (neurons, features, batch), which makes each layer one stack of small products.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tide_jax.ops.fusion import stored
from tide_jax.ops.mixing import mix
from tide_jax.ops.normalisation import standardise
from tide_jax.ops.tuning import tuned_or_plain

_FEW_OUTPUTS = 8
"""With more than TIDE's, as CTM has, plain products give the quicker gradients."""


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
    spread = None
    if norm:
        hidden = _fold(hidden, norm)
        spread = norm.recency[..., None], jnp.full((window.shape[2], 1, 1), norm.epsilon)
    return _networks(window.T, hidden, output, spread).T


def _fold(hidden: Layer, norm: WindowNorm) -> Layer:
    """Fold all of the norm but 1/σ into the layer. The normalised window is then never made."""
    scaled = hidden.kernel * norm.scale[:, None]
    return Layer(
        (scaled - scaled.mean(-1, keepdims=True)) * norm.recency[:, None],
        hidden.bias + (hidden.kernel * norm.shift[:, None]).sum(-1),
    )


@functools.partial(jax.checkpoint, prevent_cse=False)  # Quicker to recompute than to store.
def _networks(
    window: Array, hidden: Layer, output: Layer, spread: tuple[Array, Array] | None
) -> Array:
    x = (_over_age if hidden.kernel.shape[1] <= _FEW_OUTPUTS else mix)(hidden.kernel, window)
    if spread:
        recency, epsilon = spread
        x *= _repeated(stored(jax.lax.rsqrt(_variance(window, recency) + epsilon)), x.shape[1])
    x = jax.nn.glu(x + hidden.bias[..., None], axis=1)
    return jax.nn.glu(mix(output.kernel, x) + output.bias[..., None], axis=1)[:, 0]


# Each tangent below is written for the sake of its transpose, which is what a gradient runs.


@jax.custom_jvp
def _over_age(kernel: Array, window: Array) -> Array:
    return mix(kernel, window)


def _along_kernel(d: Array, _: Array, kernel: Array, window: Array) -> Array:
    """The product that gives the kernel's gradient then repacks neither operand."""
    turned = jnp.einsum("nab,nao->nbo", window, jax.lax.optimization_barrier(d.mT))
    return jax.lax.optimization_barrier(turned).mT


def _along_window(d: Array, _: Array, kernel: Array, window: Array) -> Array:
    """The window's gradient is then added to the next tick's in the pass that makes it."""
    return jnp.stack([(row[..., None] * d).sum(1) for row in jnp.unstack(kernel, axis=1)], 1)


_over_age.defjvps(_along_kernel, _along_window)


def _moment(window: Array, recency: Array, power: int) -> Array:
    """The mean of (window · recency)^power over age, written out so that it is one pass."""
    ages = window.shape[1]
    terms = ((window[:, age] * recency[:, age]) ** power for age in range(ages))
    return functools.reduce(jnp.add, terms)[:, None] / ages


@jax.custom_jvp
def _variance(window: Array, recency: Array) -> Array:
    return jnp.maximum(_moment(window, recency, 2) - _moment(window, recency, 1) ** 2, 0)


def _along_product(d: Array, window: Array, recency: Array) -> Array:
    centred = window * recency - stored(_moment(window, recency, 1))
    return stored((d * centred).sum(1, keepdims=True)) * (2 / window.shape[1])


_variance.defjvps(
    lambda d, _, window, recency: _along_product(d * recency, window, recency),
    lambda d, _, window, recency: _along_product(d * window, window, recency),
)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _repeated(row: Array, count: int) -> Array:
    """Its gradient adds rows, where a broadcast's would be a slow sum over a middle axis."""
    return jnp.broadcast_to(row, (len(row), count, row.shape[2]))


@_repeated.defjvp
def _repeated_jvp(count: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _repeated(*primals, count), jnp.concatenate(tangents * count, 1)
