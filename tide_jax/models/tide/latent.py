"""Three-type synchronisation: the latent z from EE, EI and II pairs."""

import functools
import itertools

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from tide_jax.config.model import ModelConfig
from tide_jax.models.layers import LayerNorm, linear
from tide_jax.models.neuron_models import Activity
from tide_jax.models.synchrony import Sums, Synchrony

STREAMS = ("ee", "ei", "ii")


def draw_pairs(config: ModelConfig, key: PRNGKeyArray) -> Int[Array, "2 pairs"]:
    """Draw each stream's distinct pairs, as indices into the vector of all neurons."""
    size = {"e": config.n_excitatory, "i": config.n_inhibitory}
    first = {"e": 0, "i": config.n_excitatory}
    pairs = []
    for name, count, subkey in zip(STREAMS, config.pairs, jax.random.split(key, 3), strict=True):
        x, y = name[0], name[1]
        _, picks = jax.lax.top_k(jax.random.uniform(subkey, (size[x] * size[y],)), count)
        pairs.append(jnp.stack([first[x] + picks // size[y], first[y] + picks % size[y]]))
    return jnp.concatenate(pairs, axis=1)


class Latent(nn.Module):
    """z = LN([z_EE; z_EI; z_II]), where z_XY = LN(GLU(Linear(synchrony of XY pairs)))."""

    config: ModelConfig

    @nn.compact
    def __call__(
        self, sums: Sums, rates: Activity, stream_gains: Float[Array, "3"] | None = None
    ) -> tuple[Sums, Float[Array, "batch pairs"], Float[Array, "batch latent"]]:
        """Return the new sums, the pairs' synchrony, and z."""
        config = self.config
        sums, synchrony = Synchrony(
            functools.partial(draw_pairs, config),
            config.sync_decay_init,
            config.sync_clamp,
            config.sync_decay_spread,
            name="pairs",
        )(sums, rates)
        parts = jnp.split(synchrony, list(itertools.accumulate(config.pairs[:2])), axis=-1)
        streams = [
            LayerNorm(name=f"{name}_norm")(nn.glu(linear(2 * width, name)(x)))
            for name, width, x in zip(STREAMS, config.d_sync, parts, strict=True)
        ]
        if stream_gains is not None:
            streams = [gain * stream for gain, stream in zip(stream_gains, streams, strict=True)]
        return sums, synchrony, LayerNorm(name="norm")(jnp.concatenate(streams, -1))
