"""Networks that turn inputs into tokens."""

import math

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tide_jax.compat import formerly
from tide_jax.config.model import BackboneConfig
from tide_jax.config.user_code import call_with
from tide_jax.errors import TideError
from tide_jax.models.backbones.blocks import batch_norm
from tide_jax.models.backbones.compact_hrf import CompactHRF
from tide_jax.models.backbones.deep_hrf import DeepHRF
from tide_jax.models.backbones.resnet import ResNet
from tide_jax.models.backbones.sequences import Embedding, Features, Series
from tide_jax.models.backbones.shallow_hrf import ShallowHRF
from tide_jax.models.base import Inputs
from tide_jax.models.encoding import Encoding

_KINDS = {
    "shallow_hrf": ShallowHRF,
    "deep_hrf": DeepHRF,
    "compact_hrf": CompactHRF,
    "resnet": ResNet,
}


class Backbone(nn.Module):
    """The network that the input needs, giving float32 tokens; those of a grid in row order.

    An input for each tick gives tokens for each tick, as (batch, tick, token, feature).
    """

    config: BackboneConfig
    positions: bool = True
    """Add the sinusoidal position code to a grid. A sequence always has a code of its own."""
    encoding: Encoding = Encoding()

    @nn.compact
    @formerly(images="inputs")
    def __call__(self, inputs: Inputs, *, train: bool) -> Float[Array, "*lead tokens features"]:
        x = jnp.asarray(inputs)
        lead = x.shape[: 2 if self.encoding.per_tick else 1]
        x = self._network(x.reshape(-1, *x.shape[len(lead) :]), train=train).astype(jnp.float32)
        self.sow("intermediates", "unflattened", x)
        if self.config.standardise:
            x = batch_norm(x, train=train, use_scale=False, use_bias=False, name="standard")(x)
        if x.ndim == 4 and self.positions and self.config.positions:
            x += position_code(*x.shape[1:])[None]
        return x.reshape(*lead, math.prod(x.shape[1:-1]), x.shape[-1])

    @nn.nowrap
    def _network(self, x: Array, *, train: bool) -> Array:
        config, encoding = self.config, self.encoding
        if encoding.network is not None:
            return self._own_network(x, train=train)
        if encoding.kind == "tokens":
            return Embedding(encoding.vocabulary, config.features, name="embedding")(x)
        if encoding.kind == "floats":
            return (Series if x.ndim == 3 else Features)(config.features, name="floats")(x)
        return _KINDS[config.kind](config, name=config.kind)(x.astype(config.dtype), train=train)

    @nn.nowrap
    def _own_network(self, x: Array, *, train: bool) -> Array:
        network = self.encoding.network
        if isinstance(network, type):
            network = call_with(network, config=self.config, parent=None)
        tokens = call_with(network.clone(parent=self, name="own"), x, train=train)
        if getattr(tokens, "ndim", 0) not in (3, 4):
            raise TideError(
                f"The backbone {type(network).__name__} must give (batch, token, feature) or "
                f"(batch, row, column, feature), not {getattr(tokens, 'shape', type(tokens))}."
            )
        return tokens


def position_code(height: int, width: int, features: int) -> np.ndarray:
    """Return sines then cosines of the row, then of the column, and zeros for what is left."""
    waves = features // 4
    rates = 10000.0 ** -np.linspace(0, 1, waves, endpoint=False)
    angles = np.indices((height, width))[..., None] * rates
    code = np.concatenate([wave(axis) for axis in angles for wave in (np.sin, np.cos)], -1)
    return np.pad(code, [(0, 0), (0, 0), (0, features % 4)]).astype(np.float32)
