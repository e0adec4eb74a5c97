"""The backbone for small images."""

import flax.linen as nn
import jax.numpy as jnp

from tide_jax.config.model import BackboneConfig
from tide_jax.models.backbones.blocks import ConvNorm, Maps, pool
from tide_jax.models.backbones.centre_surround import CentreSurround


class ShallowHRF(nn.Module):
    """A stem, parallel centre-surround branches pooled to a grid, and two layers that mix them."""

    config: BackboneConfig

    @nn.compact
    def __call__(self, x: Maps, *, train: bool) -> Maps:
        config = self.config
        for index, channels in enumerate(config.stem, start=1):
            x = nn.relu(ConvNorm(channels, 3, name=f"stem{index}")(x, train=train))
        x = jnp.concatenate(self._branches(x, train=train), -1)
        x = nn.relu(ConvNorm(config.features, 1, name="mix1")(x, train=train))
        return nn.relu(ConvNorm(config.features, 3, name="mix2")(x, train=train))

    def _branches(self, x: Maps, *, train: bool) -> list[Maps]:
        config = self.config
        grid = None if config.expansion else config.grid
        bank = CentreSurround(config.scales, config.filters, grid, config.depthwise, name="bank")
        branches = bank(x, train=train)
        if not config.expansion:
            return branches
        layers = [ConvNorm(config.expansion, 3, name=f"expansion{s}") for s in config.scales]
        return [
            pool(nn.relu(layer(branch, train=train)), config.grid)
            for layer, branch in zip(layers, branches, strict=True)
        ]
