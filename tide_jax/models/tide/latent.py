"""Three-type synchronisation: the latent z from EE, EI and II pairs."""

import functools
import itertools
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from tide_jax.config.model import ModelConfig
from tide_jax.layers import LayerNorm, linear
from tide_jax.models.circuits import neurons_of
from tide_jax.models.neuron_models import Activity
from tide_jax.models.synchrony import Sums, Synchrony


class Stream(NamedTuple):
    """A stream of synchrony, such as "ei", whose pairs have an E and an I neuron.

    Attributes:
        name: "ee", "ei" or "ii".
        members: The neurons from which the first of a pair is drawn, and those for the second.
        pairs: How many pairs it has.
        width: Its share of z.
    """

    name: str
    members: tuple[np.ndarray, np.ndarray]
    pairs: int
    width: int


def streams_of(config: ModelConfig) -> list[Stream]:
    """Return the streams that a circuit has neurons for. The answer reads only those read out."""
    neurons = neurons_of(config)
    is_read = neurons.each("readout") | (config.readout != "synchrony")
    of_sign = {name.lower(): x[is_read[x]] for name, x in neurons.signed.items()}
    streams = [
        Stream(name, (of_sign[name[0]], of_sign[name[1]]), pairs, width)
        for name, pairs, width in zip(("ee", "ei", "ii"), config.pairs, config.d_sync, strict=True)
    ]
    return [stream for stream in streams if all(map(len, stream.members))]


def draw_pairs(config: ModelConfig, key: PRNGKeyArray) -> Int[Array, "2 pairs"]:
    """Draw each stream's distinct pairs, as indices into the vector of all neurons."""
    pairs = []
    for stream, subkey in zip(streams_of(config), jax.random.split(key, 3), strict=False):
        x, y = (jnp.asarray(members, jnp.int32) for members in stream.members)
        _, picks = jax.lax.top_k(jax.random.uniform(subkey, (len(x) * len(y),)), stream.pairs)
        pairs.append(jnp.stack([x[picks // len(y)], y[picks % len(y)]]))
    return jnp.concatenate(pairs, axis=1)


class Latent(nn.Module):
    """z = LN([z_EE; z_EI; z_II]), where z_XY = LN(GLU(Linear(synchrony of XY pairs)))."""

    config: ModelConfig

    @nn.compact
    def __call__(
        self, sums: Sums, rates: Activity, stream_gains: Float[Array, "streams"] | None = None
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
        described = streams_of(config)
        ends = list(itertools.accumulate(stream.pairs for stream in described))
        streams = [
            LayerNorm(name=f"{x.name}_norm")(nn.glu(linear(2 * x.width, x.name)(part)))
            for x, part in zip(described, jnp.split(synchrony, ends[:-1], axis=-1), strict=True)
        ]
        if stream_gains is not None:
            streams = [gain * stream for gain, stream in zip(stream_gains, streams, strict=True)]
        return sums, synchrony, LayerNorm(name="norm")(jnp.concatenate(streams, -1))
