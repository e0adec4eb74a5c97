"""What a circuit that is shown a bin at a tick is told of the bins to come."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from tide_jax.layers import linear

_SLOWEST = 32.0


class Future(nn.Module):
    """Learned mixtures of the input, each averaged over the later ticks with its own time constant.

    It is linear, so all that is not linear in the model stays in its circuit.
    """

    features: int

    @nn.compact
    def __call__(self, x: Float[Array, "batch ticks inputs"]) -> Float[Array, "batch ticks _"]:
        first = jnp.linspace(0, jnp.log(_SLOWEST), self.features, dtype=jnp.float32)
        kept = nn.sigmoid(self.param("decay", lambda _: first))[None]
        mixed = linear(self.features, "mix", bias=False)(x).swapaxes(0, 1)

        def step(later: Array, now: Array) -> tuple[Array, Array]:
            return kept * later + jnp.sqrt(1 - kept**2) * now, later

        _, coming = jax.lax.scan(step, jnp.zeros_like(mixed[0]), mixed, reverse=True)
        return jnp.concatenate([x, coming.swapaxes(0, 1)], -1)
