"""The backbone for small images."""

import flax.linen as nn
import jax.numpy as jnp

from tide_jax import ops
from tide_jax.config.model import BackboneConfig
from tide_jax.models.backbones.blocks import ConvNorm, Maps
from tide_jax.models.backbones.centre_surround import CentreSurround


class ShallowHRF(nn.Module):
    """A stem, parallel centre-surround branches pooled to a grid, and two layers that mix them."""

    config: BackboneConfig

    @nn.compact
    def __call__(self, x: Maps, *, train: bool) -> Maps:
        config = self.config
        for index, channels in enumerate(config.stem, start=1):
            x = nn.relu(ConvNorm(channels, 3, name=f"stem{index}")(x, train=train))
        branches = CentreSurround(config.scales, config.filters, name="bank")(x, train=train)
        pooled = [ops.adaptive_average_pool(branch, config.grid) for branch in branches]
        x = jnp.concatenate(pooled, -1)
        x = nn.relu(ConvNorm(config.features, 1, name="mix1")(x, train=train))
        return nn.relu(ConvNorm(config.features, 3, name="mix2")(x, train=train))
