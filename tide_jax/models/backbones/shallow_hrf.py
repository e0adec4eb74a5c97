"""The backbone for small images."""

import flax.linen as nn
import jax.numpy as jnp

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
        bank = CentreSurround(config.scales, config.filters, config.grid, name="bank")
        x = jnp.concatenate(bank(x, train=train), -1)
        x = nn.relu(ConvNorm(config.features, 1, name="mix1")(x, train=train))
        return nn.relu(ConvNorm(config.features, 3, name="mix2")(x, train=train))
