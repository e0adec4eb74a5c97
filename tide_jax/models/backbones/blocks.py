"""Convolution blocks that the backbones share."""

from typing import Any

import flax.linen as nn
from jaxtyping import Array, Float

from tide_jax import ops
from tide_jax.layers import fan_in_uniform

Maps = Float[Array, "batch _ _ _"]


def batch_norm(x: Array, *, train: bool, epsilon: float = 1e-5, **options: Any) -> nn.BatchNorm:
    """Return PyTorch's BatchNorm for `x`. Its statistics span all devices."""
    return nn.BatchNorm(not train, momentum=0.9, epsilon=epsilon, dtype=x.dtype, **options)


def pool(x: Maps, grid: int) -> Maps:
    """Average maps down to grid × grid."""
    return ops.adaptive_average_pool(x.transpose(1, 2, 0, 3), grid).transpose(2, 0, 1, 3)


class ConvNorm(nn.Module):
    """A convolution and its BatchNorm."""

    features: int
    size: int
    stride: int = 1

    @nn.compact
    def __call__(self, x: Maps, *, train: bool) -> Maps:
        shape = (self.size, self.size, x.shape[-1], self.features)
        kernel = self.param("kernel", fan_in_uniform, shape)
        return batch_norm(x, train=train, name="norm")(ops.conv(x, kernel, self.stride))


class ResidualBlock(nn.Module):
    """ResNet's basic block, or its bottleneck, which gives 4 × `width` channels."""

    width: int
    stride: int = 1
    bottleneck: bool = False

    @nn.compact
    def __call__(self, x: Maps, *, train: bool) -> Maps:
        width, stride = self.width, self.stride
        if self.bottleneck:
            layers = [(width, 1, 1), (width, 3, stride), (4 * width, 1, 1)]
        else:
            layers = [(width, 3, stride), (width, 3, 1)]
        y = x
        for index, layer in enumerate(layers):
            y = ConvNorm(*layer, name=f"conv{index + 1}")(nn.relu(y) if index else y, train=train)
        if stride != 1 or x.shape[-1] != y.shape[-1]:
            x = ConvNorm(y.shape[-1], 1, stride, name="shortcut")(x, train=train)
        return nn.relu(x + y)
