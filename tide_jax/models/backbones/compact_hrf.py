"""A backbone for small pictures that spends its arithmetic on small maps."""

import functools

import flax.linen as nn
import jax.numpy as jnp
import numpy as np

from tide_jax import ops
from tide_jax.config.model import BackboneConfig
from tide_jax.errors import TideError
from tide_jax.layers import fan_in_uniform
from tide_jax.models.backbones.blocks import ConvNorm, Maps, batch_norm
from tide_jax.models.backbones.centre_surround import CentreSurround

_FILTERED_STAGES = 2
_LEAST_VARIANCE = 1e-3
"""Keeps whitening from blowing up the faintest contrasts, which are mostly noise."""


class CompactHRF(nn.Module):
    """ON and OFF cells for whitened contrasts, then stages of two 3×3 layers.

    A stage widens and pools, adds its centre-surround response (the first two do), and refines.
    """

    config: BackboneConfig

    @nn.compact
    def __call__(self, x: Maps, *, train: bool) -> Maps:
        config = self.config
        if min(x.shape[1:3]) < 2 ** min(config.poolings, len(config.channels)):
            raise TideError(
                f"Pictures of {x.shape[1]}×{x.shape[2]} cannot be halved {config.poolings} times. "
                "Lower model.backbone.poolings."
            )
        fixed = {"use_scale": False, "use_bias": False}
        x = batch_norm(x, train=train, epsilon=_LEAST_VARIANCE, name="whiten", **fixed)(
            contrasts(x)
        )
        x = nn.relu(jnp.concatenate([x, -x], -1))
        for stage, width in enumerate(config.channels, start=1):
            name = f"stage{stage}"
            x = ops.conv(x, self.param(f"w_{name}", fan_in_uniform, (3, 3, x.shape[-1], width)))
            x = ops.halve(x) if stage <= config.poolings else x
            x = nn.relu(batch_norm(x, train=train, name=f"{name}_norm")(x))
            if stage <= _FILTERED_STAGES:
                bank = CentreSurround(
                    (2,), config.filters, None, config.depthwise, name=f"{name}_bank"
                )
                x += bank(x, train=train)[0]
            x += nn.relu(ConvNorm(width, 3, name=f"{name}_refine")(x, train=train))
        return x


def contrasts(x: Maps) -> Maps:
    """Return the cosine transform of each 2×2 patch, over its rows, columns and channels.

    Its waves are close to the principal components of photographs: brightness and opponent
    colours, each flat or with an edge.
    """
    height, width, channels = x.shape[1:]
    x = jnp.pad(x, [(0, 0), (0, 1), (0, 1), (0, 0)], mode="edge")
    patches = [x[:, i : i + height, j : j + width] for i in range(2) for j in range(2)]
    waves = functools.reduce(np.kron, map(_cosines, (2, 2, channels)))
    return jnp.concatenate(patches, -1) @ jnp.asarray(waves, x.dtype)


def _cosines(size: int) -> np.ndarray:
    waves = np.cos(np.pi * np.outer(np.arange(size) + 0.5, np.arange(size)) / size)
    return waves / np.linalg.norm(waves, axis=0)
