"""The Wilson-Cowan circuit. Vectors over neurons hold the excitatory ones first."""

from collections.abc import Mapping

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from tide_jax.config.model import ModelConfig
from tide_jax.models.layers import fan_in_uniform, rms_normalise, scaled, uniform
from tide_jax.models.neuron_models import Activity

BLOCKS = ("ee", "ei", "ie", "ii")


def populations(x: Array, config: ModelConfig) -> tuple[Array, Array]:
    """Split the last axis into its excitatory and inhibitory parts."""
    excitatory, inhibitory = jnp.split(x, [config.n_excitatory], axis=-1)
    return excitatory, inhibitory


def time_constants(config: ModelConfig) -> np.ndarray:
    """Return each neuron's τ."""
    sizes = [config.n_excitatory, config.n_inhibitory]
    return np.repeat(np.array([config.tau_e, config.tau_i], np.float32), sizes)


def effective_weights(
    circuit: Mapping[str, Float[ArrayLike, "..."]],
) -> Float[Array, "neurons neurons"]:
    """Return W_eff = [[W_EE, −W_EI], [W_IE, −W_II]], indexed (target, source) as in the paper.

    `circuit` holds the parameters of `Circuit`, where `w_xy` leads from y to x and is stored
    (source, target) like any Flax kernel.
    """
    ee, ei, ie, ii = (jnp.asarray(circuit[f"w_{block}"]).T for block in BLOCKS)
    return jnp.block([[ee, -ei], [ie, -ii]])


def euler_step(rates: Activity, currents: Activity, config: ModelConfig) -> Activity:
    """r ← r + (Δt/τ)(ReLU(h) − r), as a mean of two non-negative terms so rounding keeps r ≥ 0."""
    share = (config.dt / time_constants(config))[None]
    return rates * (1 - share) + nn.relu(currents) * share


class Circuit(nn.Module):
    """For X in {E, I}: u_X = a·W_X^in, and RMSNorm_X(W_XE r_E − W_XI r_I + u_X)."""

    config: ModelConfig

    @nn.compact
    def __call__(
        self, rates: Activity, drive: Float[Array, "batch latent"]
    ) -> tuple[Activity, Activity]:
        """Return the inputs u and the normalised synaptic currents."""
        config = self.config
        size = {"e": config.n_excitatory, "i": config.n_inhibitory}
        blocks = {
            f"w_{x}{y}": self.param(f"w_{x}{y}", uniform(0.0, 2 / size[y]), (size[y], size[x]))
            for x in "ei"
            for y in "ei"
        }
        inputs = drive @ self.param("w_in", fan_in_uniform, (drive.shape[-1], config.d_model))
        currents = rates @ effective_weights(blocks).T + inputs
        currents = jnp.concatenate([rms_normalise(x) for x in populations(currents, config)], -1)
        scale = self.param("scale", nn.initializers.ones, (config.d_model,))
        return inputs, scaled(currents, scale)
