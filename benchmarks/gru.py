"""A GRU that reads its input directly, as the baseline of the bare circuit.

Name it as `model.kind=benchmarks.gru:GRU`. It has `model.d_model` units.
"""

import flax.linen as nn
import jax.numpy as jnp

from tide_jax.models import Classifier, Output
from tide_jax.models.base import Focus, Inputs


class GRU(Classifier):
    """Takes (batch, tick, feature), and answers at each tick from the ticks so far."""

    title = "GRU"
    takes_padding = True

    @nn.compact
    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        hidden = nn.RNN(nn.GRUCell(self.config.d_model))(jnp.nan_to_num(jnp.asarray(inputs)))
        hidden = nn.Dropout(self.config.dropout, deterministic=not train)(jnp.asarray(hidden))
        return Output(nn.Dense(self.classes, name="classifier")(hidden).swapaxes(0, 1))
