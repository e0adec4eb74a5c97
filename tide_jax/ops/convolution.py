"""Dense convolution and max pooling."""

import flax.linen as nn
import jax
from jaxtyping import Array, Float


def conv(
    x: Float[Array, "batch height width inputs"],
    kernel: Float[Array, "size size inputs outputs"],
    stride: int = 1,
) -> Float[Array, "batch _ _ outputs"]:
    """Correlate with an odd kernel, padding each side with size // 2 zeros as PyTorch does."""
    kernel = kernel.astype(x.dtype)
    if len(kernel) == 1:
        return x[:, ::stride, ::stride] @ kernel[0, 0]
    padding = [(len(kernel) // 2,) * 2] * 2
    return jax.lax.conv_general_dilated(
        x, kernel, (stride, stride), padding, dimension_numbers=("NHWC", "HWIO", "NHWC")
    )


def max_pool(x: Float[Array, "batch height width channels"]) -> Float[Array, "batch _ _ channels"]:
    """ResNet's 3×3 max pool with stride 2."""
    return nn.max_pool(x, (3, 3), (2, 2), [(1, 1), (1, 1)])
