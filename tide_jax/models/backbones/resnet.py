"""ResNet as the Continuous Thought Machine has it, or as pretrained weights need it."""

import flax.linen as nn
import jax

from tide_jax import ops
from tide_jax.config.model import BackboneConfig
from tide_jax.models.backbones.blocks import ConvNorm, Maps, ResidualBlock

DEPTHS = {
    18: (2, 2, 2, 2),
    34: (3, 4, 6, 3),
    50: (3, 4, 6, 3),
    101: (3, 4, 23, 3),
    152: (3, 8, 36, 3),
}
"""The blocks of each stage (He et al., 2016)."""
_CTM_DEPTHS = DEPTHS | {152: (3, 4, 36, 3)}


class ResNet(nn.Module):
    """A stem, a max pool, and up to four stages.

    CTM's stem is 3×3. That of pretrained weights is 7×7, with a stride of 2.
    """

    config: BackboneConfig

    @nn.compact
    def __call__(self, x: Maps, *, train: bool) -> Maps:
        config, train = self.config, train and not self.config.frozen
        depths, size, stride = (DEPTHS, 7, 2) if config.weights else (_CTM_DEPTHS, 3, 1)
        x = ops.max_pool(nn.relu(ConvNorm(64, size, stride, name="stem")(x, train=train)))
        for stage, depth in enumerate(depths[config.layers][: config.stages], start=1):
            for index in range(depth):
                x = ResidualBlock(
                    width=32 * 2**stage,
                    stride=2 if stage > 1 and index == 0 else 1,
                    bottleneck=config.layers >= 50,
                    name=f"stage{stage}_block{index}",
                )(x, train=train)
        return jax.lax.stop_gradient(x) if config.frozen else x
