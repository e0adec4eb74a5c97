"""Lateral inhibition among the excitatory neurons."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from tide_jax import ops
from tide_jax.config.model import ModelConfig
from tide_jax.models.layers import uniform


class LateralInhibition(nn.Module):
    """K rounds of r ← ReLU(r⁰ − γ·W_up ReLU(W_down r)), through n_I auxiliary neurons."""

    config: ModelConfig

    @nn.compact
    def __call__(self, start: Float[Array, "batch excitatory"]) -> Float[Array, "batch excitatory"]:
        config = self.config
        n_e, n_i = config.n_excitatory, config.n_inhibitory
        w_down = self.param("w_down", uniform(0.0, n_e**-0.5), (n_e, n_i))
        w_up = self.param("w_up", uniform(0.0, config.lateral_init_scale * n_i**-0.5), (n_i, n_e))
        feedback = self.param("gain", nn.initializers.constant(0.1), ()) * w_up

        start = ops.computed_once(start)
        rates, settled = start, jnp.zeros((start.shape[0], 1), bool)
        for _ in range(config.lateral_steps):
            proposal = nn.relu(start - nn.relu(rates @ w_down) @ feedback)
            if config.lateral_tolerance:
                change = jnp.abs(proposal - rates).max(-1, keepdims=True)
                proposal = jnp.where(settled, rates, proposal)
                settled |= change < config.lateral_tolerance
            rates = proposal
        return rates
