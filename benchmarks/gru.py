"""GRUs that read their input directly, as the baselines of the bare circuit.

Name one as `model.kind=benchmarks.gru:GRU`. It has `model.d_model` units in each direction.
"""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array

from tide_jax.models import Classifier, Output
from tide_jax.models.base import Focus, Inputs


class GRU(Classifier):
    """Takes (batch, tick, feature), and answers at each tick from the ticks so far."""

    title = "GRU"
    takes_padding = True

    @nn.compact
    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        hidden = self.states(jnp.nan_to_num(jnp.asarray(inputs)))
        hidden = nn.Dropout(self.config.dropout, deterministic=not train)(hidden)
        return Output(nn.Dense(self.classes, name="classifier")(hidden).swapaxes(0, 1))

    def states(self, x: Array) -> Array:
        return jnp.asarray(nn.RNN(nn.GRUCell(self.config.d_model))(x))


class TwoWayGRU(GRU):
    """Answers at each tick from the whole trial."""

    def states(self, x: Array) -> Array:
        backward = nn.RNN(nn.GRUCell(self.config.d_model), reverse=True, keep_order=True)(x)
        return jnp.concatenate([super().states(x), jnp.asarray(backward)], -1)
