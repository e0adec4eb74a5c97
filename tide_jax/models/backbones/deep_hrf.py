"""The backbone for ImageNet."""

import flax.linen as nn

from tide_jax import ops
from tide_jax.config.model import BackboneConfig
from tide_jax.models.backbones.blocks import ConvNorm, Maps, ResidualBlock
from tide_jax.models.backbones.centre_surround import CentreSurround

_STRIDES = (1, 2, 2, 1)


class DeepHRF(nn.Module):
    """Four residual stages, the first three entered through a centre-surround filter.

    It gives a token for every 16 × 16 pixels.
    """

    config: BackboneConfig

    @nn.compact
    def __call__(self, x: Maps, *, train: bool) -> Maps:
        config = self.config
        x = ops.max_pool(nn.relu(ConvNorm(64, 7, 2, name="stem")(x, train=train)))
        stages = zip(config.widths, config.depths, _STRIDES, strict=True)
        for stage, (width, depth, stride) in enumerate(stages, start=1):
            if stage < 4:
                name = f"stage{stage}_bank"
                bank = CentreSurround((2,), config.filters, None, config.depthwise, name=name)
                x += bank(x, train=train)[0]
            for index in range(depth):
                name = f"stage{stage}_block{index}"
                x = ResidualBlock(width, 1 if index else stride, name=name)(x, train=train)
        return x
