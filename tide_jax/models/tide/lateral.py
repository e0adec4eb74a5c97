"""Lateral inhibition among all the excitatory neurons, of whatever population."""

import flax.linen as nn
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, Float

from tide_jax import ops
from tide_jax.config.model import ModelConfig
from tide_jax.layers import uniform
from tide_jax.models.circuits import neurons_of

Rates = Float[Array, "batch excitatory"]

SETTLED = 1e-4
"""The paper stops the rounds once no rate changes by this much."""


class LateralInhibition(nn.Module):
    """K rounds of r ← ReLU(r⁰ − γ·W_up ReLU(W_down r)), through n_I auxiliary neurons.

    W_up starts so that W_up·W_down has a spectral radius near 1 at any width. The loop's gain is
    then γ = 0.1, and each round takes a tenth of the step before it.
    """

    config: ModelConfig

    def __call__(self, start: Rates) -> Rates:
        return self.settle(start)[0]

    @nn.compact
    def settle(
        self, start: Rates, silenced: Bool[Array, "excitatory"] | None = None
    ) -> tuple[Rates, Float[Array, "batch"]]:
        """Return the rates, and the round at which they settled: K + 1 if they did not.

        The `silenced` neurons get no feedback, which without Dale's constraint could excite them.
        """
        config = self.config
        n_e, n_i = map(len, neurons_of(config).signed.values())
        down = n_e**-0.5
        up = config.lateral_init_scale * 4 / (n_e * n_i * down)
        w_down = self.param("w_down", uniform(0.0, down), (n_e, n_i))
        w_up = self.param("w_up", uniform(0.0, up), (n_i, n_e))
        feedback = self.param("gain", nn.initializers.constant(0.1), ()) * w_up
        if silenced is not None:
            feedback = jnp.where(silenced[None], 0, feedback)

        start = ops.computed_once(start)
        rates, settled = start, jnp.zeros(start.shape[0], bool)
        rounds = jnp.ones(start.shape[0], start.dtype)
        for _ in range(config.lateral_steps):
            proposal = nn.relu(start - nn.relu(rates @ w_down) @ feedback)
            change = jnp.abs(stop_gradient(proposal - rates)).max(-1)
            if config.lateral_tolerance:
                proposal = jnp.where(settled[:, None], rates, proposal)
            settled |= change < (config.lateral_tolerance or SETTLED)
            rates, rounds = proposal, jnp.where(settled, rounds, rounds + 1)
        return rates, rounds
