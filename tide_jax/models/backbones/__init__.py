"""Networks that turn images into a grid of tokens."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tide_jax.config.model import BackboneConfig
from tide_jax.models.backbones.deep_hrf import DeepHRF
from tide_jax.models.backbones.resnet import ResNet
from tide_jax.models.backbones.shallow_hrf import ShallowHRF
from tide_jax.models.base import Images

_KINDS = {"shallow_hrf": ShallowHRF, "deep_hrf": DeepHRF, "resnet": ResNet}


class Backbone(nn.Module):
    """The configured network at its own precision, giving float32 tokens in row order."""

    config: BackboneConfig
    positions: bool = True
    """Add the sinusoidal position code."""

    @nn.compact
    def __call__(self, images: Images, *, train: bool) -> Float[Array, "batch tokens features"]:
        network = _KINDS[self.config.kind](self.config, name=self.config.kind)
        grid = network(jnp.asarray(images, self.config.dtype), train=train).astype(jnp.float32)
        batch, height, width, features = grid.shape
        if self.positions:
            grid += position_code(height, width, features)[None]
        return grid.reshape(batch, height * width, features)


def position_code(height: int, width: int, features: int) -> np.ndarray:
    """Return sines then cosines of the row, then of the column, and zeros for what is left."""
    waves = features // 4
    rates = 10000.0 ** -np.linspace(0, 1, waves, endpoint=False)
    angles = np.indices((height, width))[..., None] * rates
    code = np.concatenate([wave(axis) for axis in angles for wave in (np.sin, np.cos)], -1)
    return np.pad(code, [(0, 0), (0, 0), (0, features % 4)]).astype(np.float32)
