"""Tuned kernels. Each has a plain twin in the tests, and works under vmap, jvp and grad."""

from tide_jax.ops.convolution import conv, max_pool
from tide_jax.ops.depthwise import depthwise_bank
from tide_jax.ops.mixing import mix
from tide_jax.ops.normalisation import standardise
from tide_jax.ops.pooling import adaptive_average_pool
from tide_jax.ops.scan import scan
from tide_jax.ops.window import window_features

__all__ = [
    "adaptive_average_pool",
    "conv",
    "depthwise_bank",
    "max_pool",
    "mix",
    "scan",
    "standardise",
    "window_features",
]
