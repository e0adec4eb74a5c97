"""The recurrent baseline of the CTM paper: an LSTM behind TIDE's backbone and attention."""

from collections.abc import Mapping
from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from tide_jax.layers import dropout, linear, uniform
from tide_jax.models.attention import CrossAttention
from tide_jax.models.backbones import Backbone
from tide_jax.models.base import Classifier, Context, Focus, Inputs, Output
from tide_jax.models.neuron_models import Activity
from tide_jax.models.padding import unpack
from tide_jax.models.unroll import dropout_mask, in_training, unroll


class State(NamedTuple):
    """All that one tick hands to the next."""

    cell: Activity
    hidden: Activity


class LSTM(Classifier):
    """At each tick the hidden state asks the tokens a question, and the answer updates it."""

    title = "LSTM"
    neuron_field = "hidden"
    takes_padding = True

    def setup(self) -> None:
        config, bound = self.config, self.config.d_model**-0.5
        self.backbone = Backbone(config.backbone, encoding=self.encoding)
        self.attention = CrossAttention(config, self.encoding.kind == "images")
        self.cell = nn.OptimizedLSTMCell(config.d_model)
        self.classifier = linear(self.classes)
        self.first_state = self.param("first_state", uniform(-bound, bound), (2, config.d_model))

    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        tokens, state = self.start(inputs, train=train)
        config, (batch, *_, count, _) = self.config, unpack(tokens)[0].shape
        draws = {"keep": dropout_mask(self, train, (batch, config.heads, count))}
        keep = dropout_mask(self, train, (batch, config.d_model))
        per_tick = self.encoding.per_tick
        _, activity, logits = unroll(self, tokens, state, draws, keep, per_tick=per_tick)
        return Output(self._head(activity["activations"], keep) if logits is None else logits)

    def start(self, inputs: Inputs, *, train: bool = False) -> tuple[Context, State]:
        tokens = self.backbone(inputs, train=train)
        shape = (unpack(tokens)[0].shape[0], self.config.d_model)
        return tokens, State(*(jnp.broadcast_to(row, shape) for row in self.first_state))

    def advance(
        self, tokens: Context, state: State, keep: Bool[Array, "batch heads tokens"] | None = None
    ) -> tuple[State, dict[str, Array]]:
        """Run one tick, up to but without the classifier.

        Args:
            tokens: The tokens, from `start`.
            state: The state after the tick before.
            keep: The attention's dropout mask, (batch, head, token); None keeps all.

        Returns:
            The next state, and the tick's activity by name.
        """
        seen, attention = self.attention(state.hidden, tokens, keep)
        carry, hidden = self.cell(state, seen)
        return State(*carry), {"attention": attention, "activations": hidden}

    def tick(
        self, context: Context, state: State
    ) -> tuple[State, Float[Array, "batch classes"], dict[str, Array]]:
        arguments, keep = in_training(self)
        state, activity = self.advance(context, state, **arguments)
        return state, self._head(state.hidden, keep), activity

    def _head(self, hidden: Array, keep: Array | None) -> Array:
        return self.classifier(dropout(hidden, keep, self.config.dropout))

    @nn.nowrap
    def parts(self) -> Mapping[str, str]:
        return {
            "backbone/*": "backbone",
            "attention/*": "attention",
            **dict.fromkeys(("cell/*", "first_state"), "recurrent"),
            "*": "head",
        }
