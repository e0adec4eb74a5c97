"""ResNet as the Continuous Thought Machine has it."""

import flax.linen as nn

from tide_jax import ops
from tide_jax.config.model import BackboneConfig
from tide_jax.models.backbones.blocks import ConvNorm, Maps, ResidualBlock

_DEPTHS = {
    18: (2, 2, 2, 2),
    34: (3, 4, 6, 3),
    50: (3, 4, 6, 3),
    101: (3, 4, 23, 3),
    152: (3, 4, 36, 3),  # CTM's; He et al. have 8 blocks in the second stage.
}


class ResNet(nn.Module):
    """A 3×3 stem, a max pool, and up to four stages."""

    config: BackboneConfig

    @nn.compact
    def __call__(self, x: Maps, *, train: bool) -> Maps:
        layers = self.config.layers
        x = ops.max_pool(nn.relu(ConvNorm(64, 3, name="stem")(x, train=train)))
        for stage, depth in enumerate(_DEPTHS[layers][: self.config.stages], start=1):
            for index in range(depth):
                x = ResidualBlock(
                    width=32 * 2**stage,
                    stride=2 if stage > 1 and index == 0 else 1,
                    bottleneck=layers >= 50,
                    name=f"stage{stage}_block{index}",
                )(x, train=train)
        return x
