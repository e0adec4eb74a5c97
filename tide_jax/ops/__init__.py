"""Kernels tuned for CPUs, each beside its plain twin. All work under vmap, jvp and grad."""

from tide_jax.ops.channels import by_channel
from tide_jax.ops.convolution import conv, halve, max_pool
from tide_jax.ops.depthwise import depthwise_bank
from tide_jax.ops.folding import two_layers
from tide_jax.ops.fusion import computed_once
from tide_jax.ops.gathering import take_columns, take_ticks
from tide_jax.ops.neurons import Layer, WindowNorm, neuron_networks
from tide_jax.ops.normalisation import standardise
from tide_jax.ops.pooling import adaptive_average_pool
from tide_jax.ops.scan import scan
from tide_jax.ops.tuning import tuning

__all__ = [
    "Layer",
    "WindowNorm",
    "adaptive_average_pool",
    "by_channel",
    "computed_once",
    "conv",
    "depthwise_bank",
    "halve",
    "max_pool",
    "neuron_networks",
    "scan",
    "standardise",
    "take_columns",
    "take_ticks",
    "tuning",
    "two_layers",
]
