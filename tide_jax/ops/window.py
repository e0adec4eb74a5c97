"""The layers of the neuron-level models, on windows laid out (neurons, age, batch)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tide_jax.ops.mixing import mix


def window_features(
    window: Float[Array, "neurons age batch"],
    recency: Float[Array, "neurons age"],
    scale: Float[Array, "neurons age"],
    shift: Float[Array, "neurons age"],
    kernel: Float[Array, "neurons hidden age"],
    epsilon: float,
) -> Float[Array, "neurons hidden batch"]:
    """Return each neuron's LayerNorm(window · recency) through its own kernel.

    All that is linear folds into the kernel, so the normalised window is never stored.
    """
    scaled = kernel * scale[:, None]
    folded = (scaled - scaled.mean(-1, keepdims=True)) * recency[:, None]
    offset = (kernel * shift[:, None]).sum(-1, keepdims=True)
    ages = window.shape[1]
    both = mix(jnp.concatenate([folded, recency[:, None] / ages], 1), window)
    product, mean = jnp.split(both, [kernel.shape[1]], axis=1)
    square = _sum_of_squares(window, jnp.square(recency)[..., None] / ages)
    spread = jax.lax.rsqrt(square - jnp.square(mean) + epsilon)
    # Not a broadcast: its gradient would be a sum over a middle axis, which is slow on a CPU.
    return product * jnp.concatenate([spread] * kernel.shape[1], 1) + offset


@jax.custom_jvp
def _sum_of_squares(window: Array, weights: Array) -> Array:
    ages = range(window.shape[1])
    return sum(jnp.square(window[:, age]) * weights[:, age] for age in ages)[:, None]


_sum_of_squares.defjvps(
    lambda d, _, window, weights: 2 * (d * weights * window).sum(1, keepdims=True),
    lambda d, _, window, weights: (d * jnp.square(window)).sum(1, keepdims=True),
)
