"""The surprise-gated memory."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Float

from tide_jax.config.model import ModelConfig
from tide_jax.layers import linear, rms_normalise

SURPRISE_THRESHOLD = 0.5
MOMENTUM = 0.9


class Store(NamedTuple):
    """The memory m and its momentum v. A persistent store has the same row for every example."""

    content: Float[Array, "batch memory"]
    velocity: Float[Array, "batch memory"]


class Memory(nn.Module):
    """v ← 0.9 v + g·f_proj(z) and m ← m + v, where g = 1[‖f_rec(m) − z‖² > 0.5]·(1 − ι)."""

    config: ModelConfig

    @nn.compact
    def __call__(
        self,
        store: Store,
        latent: Float[Array, "batch latent"],
        ratio: Float[Array, "batch"],
        *,
        train: bool,
    ) -> tuple[Store, Float[Array, "batch"], Float[Array, "batch"]]:
        """Return the new store, the gate g and the surprise."""
        config = self.config
        recalled = linear(latent.shape[-1], "recall")(stop_gradient(rms_normalise(store.content)))
        surprise = jnp.square(recalled - stop_gradient(latent)).sum(-1)

        sharpness = self.param("sharpness", nn.initializers.ones, ())
        retention = nn.sigmoid(-sharpness * jnp.abs(stop_gradient(ratio) - config.target_ratio))
        opening = 1 - retention if config.memory_gate == "unbalanced" else retention
        gate = jnp.where(surprise > SURPRISE_THRESHOLD, opening, 0)

        write = gate[:, None] * linear(config.d_mem, "write")(latent)
        if config.memory == "persistent":
            if not train:
                return store, jnp.zeros_like(gate), surprise
            write = write.mean(0, keepdims=True)
            if devices := jax.sharding.get_abstract_mesh().manual_axes:
                write = jax.lax.pmean(write, devices)
        if not config.memory_gradient:
            write = stop_gradient(write)
        velocity = MOMENTUM * store.velocity + write
        return Store(store.content + velocity, velocity), gate, surprise
