"""Networks that turn inputs into tokens."""

import inspect
import math

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from tide_jax.config.model import BackboneConfig
from tide_jax.config.user_code import call_with
from tide_jax.data.spec import is_present, real_steps
from tide_jax.errors import TideError
from tide_jax.models.backbones.blocks import batch_norm
from tide_jax.models.backbones.compact_hrf import CompactHRF
from tide_jax.models.backbones.deep_hrf import DeepHRF
from tide_jax.models.backbones.resnet import ResNet
from tide_jax.models.backbones.sequences import Embedding, Features, Series
from tide_jax.models.backbones.shallow_hrf import ShallowHRF
from tide_jax.models.backbones.time_scales import TimeScales
from tide_jax.models.base import Inputs
from tide_jax.models.encoding import Encoding
from tide_jax.models.padding import Padded, is_real

_KINDS = {
    "shallow_hrf": ShallowHRF,
    "deep_hrf": DeepHRF,
    "compact_hrf": CompactHRF,
    "resnet": ResNet,
}


class Backbone(nn.Module):
    """The network that the input needs, giving float32 tokens; those of a grid in row order.

    An input for each tick gives tokens for each tick, as (batch, tick, token, feature). Sequences
    that may differ in length give `Padded(tokens, lengths)`.
    """

    config: BackboneConfig
    positions: bool = True
    """Add the sinusoidal position code to a grid. A sequence always has a code of its own."""
    encoding: Encoding = Encoding()

    @nn.compact
    def __call__(
        self, inputs: Inputs, *, train: bool
    ) -> Float[Array, "*lead tokens features"] | Padded:
        given, encoding = jnp.asarray(inputs), self.encoding
        lead = given.shape[: 2 if encoding.per_tick else 1]
        is_sequence = encoding.kind == "tokens" or given.ndim == 3
        is_padded = encoding.masked and is_sequence and not encoding.per_tick
        lengths = real_steps(given) if is_padded else None

        x = given.reshape(math.prod(lead), *given.shape[len(lead) :])
        x = self._network(x, lengths, train=train).astype(jnp.float32)
        self.sow("intermediates", "unflattened", x)
        if self.config.standardise:
            norm = batch_norm(x, train=train, use_scale=False, use_bias=False, name="standard")
            x = norm(x, mask=self._counted(given, x, lengths))
        if x.ndim == 4 and self.positions and self.config.positions:
            x += position_code(*x.shape[1:])[None]
        x = x.reshape(*lead, math.prod(x.shape[1:-1]), x.shape[-1])
        return x if lengths is None else Padded(x, lengths)

    @nn.nowrap
    def _counted(self, given: Array, tokens: Array, lengths: Array | None) -> Array | None:
        """Mark the tokens that are not of padding, or return None if all are."""
        if lengths is not None:
            return jnp.broadcast_to(is_real(lengths, tokens)[..., None], tokens.shape)
        if not (self.encoding.masked and self.encoding.per_tick):
            return None
        real = is_real(real_steps(given), given).reshape(-1, *[1] * (tokens.ndim - 1))
        return jnp.broadcast_to(real, tokens.shape)

    @nn.nowrap
    def _network(self, x: Array, lengths: Array | None, *, train: bool) -> Array:
        config, encoding, present = self.config, self.encoding, None
        if encoding.masked:
            present = is_present(x)
            x = jnp.where(present, x, 0)
        if encoding.network is not None:
            return self._own_network(x, present, lengths, train=train)
        if encoding.kind == "tokens":
            embedding = Embedding(encoding.vocabulary, config.features, name="embedding")
            return embedding(x, present, lengths)
        if encoding.kind == "floats" and x.ndim == 3 and config.time_scales:
            return TimeScales(config, name="floats")(x, present, lengths, train=train)
        if encoding.kind == "floats" and x.ndim == 3:
            return Series(config.features, name="floats")(x, present, lengths)
        if encoding.kind == "floats":
            return Features(config.features, name="floats")(x, present)
        return _KINDS[config.kind](config, name=config.kind)(x.astype(config.dtype), train=train)

    @nn.nowrap
    def _own_network(
        self, x: Array, present: Array | None, lengths: Array | None, *, train: bool
    ) -> Array:
        network = self.encoding.network
        if isinstance(network, type):
            network = call_with(network, config=self.config, parent=None)
        name = type(network).__name__
        if present is not None and "mask" not in inspect.signature(network).parameters:
            raise TideError(
                f"The inputs have gaps or padding, which the backbone {name} would read as zeros. "
                "Give its __call__ an argument `mask`, which is true where a value is present."
            )
        masks = {} if present is None else {"mask": present}
        tokens = call_with(network.clone(parent=self, name="own"), x, train=train, **masks)
        if getattr(tokens, "ndim", 0) not in (3, 4):
            raise TideError(
                f"The backbone {name} must give (batch, token, feature) or "
                f"(batch, row, column, feature), not {getattr(tokens, 'shape', type(tokens))}."
            )
        if lengths is not None and tokens.shape[:-1] != x.shape[:2]:
            raise TideError(
                f"The sequences differ in length, so the backbone {name} must give a token for "
                f"each of their {x.shape[1]} steps, not the shape {tokens.shape}."
            )
        return tokens


def position_code(height: int, width: int, features: int) -> np.ndarray:
    """Return sines then cosines of the row, then of the column, and zeros for what is left."""
    waves = features // 4
    rates = 10000.0 ** -np.linspace(0, 1, waves, endpoint=False)
    angles = np.indices((height, width))[..., None] * rates
    code = np.concatenate([wave(axis) for axis in angles for wave in (np.sin, np.cos)], -1)
    return np.pad(code, [(0, 0), (0, 0), (0, features % 4)]).astype(np.float32)
