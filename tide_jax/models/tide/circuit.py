"""The Wilson-Cowan circuit. Vectors over neurons hold the excitatory ones first."""

from collections.abc import Mapping

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from tide_jax.config.model import ModelConfig
from tide_jax.models.layers import fan_in_uniform, rms_normalise, scaled
from tide_jax.models.neuron_models import Activity
from tide_jax.models.tide.wiring import BLOCKS, draw_mask, first_weights, masked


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
) -> Float[Array, "*taps neurons neurons"]:
    """Return W_eff = [[W_EE, −W_EI], [W_IE, −W_II]], indexed (target, source) as in the paper.

    `circuit` holds the parameters of `Circuit`, where `w_xy` leads from y to x and is stored
    (source, target) like any Flax kernel. A sheet's blocks lead with the axes of their taps.
    """
    ee, ei, ie, ii = (jnp.asarray(circuit[f"w_{block}"]).mT for block in BLOCKS)
    return jnp.block([[ee, -ei], [ie, -ii]])


def euler_step(rates: Activity, currents: Activity, config: ModelConfig) -> Activity:
    """r ← r + (Δt/τ)(ReLU(h) − r), as a mean of two non-negative terms so rounding keeps r ≥ 0."""
    share = (config.dt / time_constants(config))[None]
    return rates * (1 - share) + nn.relu(currents) * share


def normalise_currents(currents: Activity, scale: Array, config: ModelConfig) -> Activity:
    """Apply RMSNorm to each population."""
    parts = [rms_normalise(x) for x in populations(currents, config)]
    return scaled(jnp.concatenate(parts, -1), scale)


def noise_deviations(config: ModelConfig) -> np.ndarray:
    """Return √(2τ/Δt)·σ for each neuron's current: a lone linear neuron then varies by about σ."""
    return config.noise * np.sqrt(2 * time_constants(config) / config.dt)


def draw_noise(key: PRNGKeyArray, batch: int, config: ModelConfig) -> Float[Array, "ticks batch _"]:
    """Return normal noise for the currents of each tick."""
    scale = noise_deviations(config)
    return jax.random.normal(key, (config.ticks, batch, config.d_model)) * scale[None, None]


class Circuit(nn.Module):
    """For X in {E, I}: u_X = a·W_X^in, and RMSNorm_X(W_XE r_E − W_XI r_I + u_X)."""

    config: ModelConfig

    @nn.compact
    def __call__(
        self, rates: Activity, drive: Float[Array, "batch latent"]
    ) -> tuple[Activity, Activity]:
        """Return the inputs u and the normalised synaptic currents."""
        config = self.config
        blocks = {f"w_{x}": self.param(f"w_{x}", first_weights, x, config) for x in BLOCKS}
        if config.is_masked:
            draw = lambda: draw_mask(self.make_rng("params"), config)  # noqa: E731
            blocks = masked(blocks, self.variable("constants", "mask", draw).value, config)
        inputs = drive @ self.param("w_in", fan_in_uniform, (drive.shape[-1], config.d_model))
        if config.input == "direct":  # The attention's LayerNorm has a bias of its own.
            inputs += self.param("bias", nn.initializers.zeros, (config.d_model,))[None]
        currents = rates @ effective_weights(blocks).T + inputs
        if not config.current_norm:
            return inputs, currents
        scale = self.param("scale", nn.initializers.ones, (config.d_model,))
        return inputs, normalise_currents(currents, scale, config)
