"""The CTM classifier: one tick, and the scan over ticks."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from tide_jax.layers import linear, uniform
from tide_jax.models.backbones import Backbone
from tide_jax.models.base import Classifier, Focus, Inputs, Output
from tide_jax.models.ctm.attention import Attention, Context
from tide_jax.models.ctm.synapses import Synapses, dropout_widths
from tide_jax.models.neuron_models import Activity, NeuronModels, Window, slide
from tide_jax.models.synchrony import DECAY_BOUNDS, Sums, Synchrony
from tide_jax.models.unroll import dropout_mask, in_training, read_out, unroll


class State(NamedTuple):
    """All that one tick hands to the next. The window holds pre-activations."""

    activations: Activity
    window: Window | None
    action_sums: Sums
    output_sums: Sums


class CTM(Classifier):
    """Neurons whose synchrony both steers the attention and gives the logits."""

    title = "CTM"
    neuron_field = "activations"
    takes_padding = True

    def setup(self) -> None:
        config = self.config
        self.to_rgb = linear(3)
        self.backbone = Backbone(config.backbone, config.ctm.positions, encoding=self.encoding)
        self.attention = Attention(config, self.encoding.kind == "images")
        self.synapses = Synapses(config)
        self.neurons = NeuronModels(config.nlm_hidden)
        self.action_pairs = self._synchrony(config.ctm.action_pairs)
        self.output_pairs = self._synchrony(config.ctm.output_pairs)
        self.classifier = linear(self.classes)
        self.first_activations = self._first("first_activations", config.d_model)
        self.first_window = (
            self._first("first_window", config.nlm_window, config.d_model) if config.nlm else None
        )

    @nn.nowrap
    def _synchrony(self, pairs: int) -> Synchrony:
        config = self.config
        return Synchrony(
            lambda key: jax.random.randint(key, (2, pairs), 0, config.d_model),
            config.sync_decay_init,
            config.sync_clamp,
            config.sync_decay_spread,
        )

    def _first(self, name: str, *shape: int) -> Array:
        bound = sum(shape) ** -0.5
        return self.param(name, uniform(-bound, bound), shape)

    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        context, state = self.start(inputs, train=train)
        batch, *_, heads, _, tokens = context.keys.shape
        widths = dropout_widths(self.config)
        draws = {
            "attention_keep": dropout_mask(self, train, (batch, heads, tokens)),
            "synapse_keeps": [dropout_mask(self, train, (batch, width)) for width in widths],
        }
        _, activity, logits = unroll(self, context, state, draws, per_tick=self.encoding.per_tick)
        if logits is None:
            logits = read_out(self.classifier, (activity["synchrony"],), focus)
        return Output(logits)

    def start(self, inputs: Inputs, *, train: bool = False) -> tuple[Context, State]:
        config, batch = self.config, jnp.shape(inputs)[0]
        if (self.encoding.kind, config.backbone.kind) == (
            "images",
            "resnet",
        ) and not config.backbone.weights:
            inputs = self.to_rgb(jnp.asarray(inputs))
        context = self.attention.context(self.backbone(inputs, train=train))
        activations, window = jax.tree.map(
            lambda x: jnp.broadcast_to(x, (batch, *x.shape)),
            (self.first_activations, self.first_window),
        )
        output_sums, _ = self.output_pairs(Sums.empty(batch, config.ctm.output_pairs), activations)
        action_sums = Sums.empty(batch, config.ctm.action_pairs)
        return context, State(activations, window, action_sums, output_sums)

    def advance(
        self,
        context: Context,
        state: State,
        attention_keep: Bool[Array, "batch heads tokens"] | None = None,
        synapse_keeps: Sequence[Bool[Array, "batch _"] | None] = (),
    ) -> tuple[State, dict[str, Array]]:
        """Run one tick, up to but without the classifier.

        Args:
            context: The tokens, from `start`.
            state: The state after the tick before.
            attention_keep: The attention's dropout mask, (batch, head, token); None keeps all.
            synapse_keeps: The dropout mask of each layer of the U-Net.

        Returns:
            The next state, and the tick's activity by name.
        """
        action_sums, action = self.action_pairs(state.action_sums, state.activations)
        seen, attention = self.attention(action, context, attention_keep)
        inputs = self.synapses(jnp.concatenate([seen, state.activations], -1), synapse_keeps)
        window = None if state.window is None else slide(state.window, inputs)
        activations = inputs if window is None else self.neurons(window)
        output_sums, synchrony = self.output_pairs(state.output_sums, activations)
        activity = {"attention": attention, "activations": activations, "synchrony": synchrony}
        return State(activations, window, action_sums, output_sums), activity

    def tick(
        self, context: Context, state: State
    ) -> tuple[State, Float[Array, "batch classes"], dict[str, Array]]:
        state, activity = self.advance(context, state, **in_training(self)[0])
        return state, self.classifier(activity["synchrony"]), activity

    @nn.nowrap
    def bounds(self) -> Mapping[str, tuple[float | None, float | None]]:
        return {"*/temperature": (0.01, None), "*_pairs/decay": DECAY_BOUNDS}

    @nn.nowrap
    def parts(self) -> Mapping[str, str]:
        return {
            **dict.fromkeys(("to_rgb/*", "backbone/*"), "backbone"),
            "attention/*": "attention",
            **dict.fromkeys(("synapses/*", "first_activations"), "recurrent"),
            **dict.fromkeys(("neurons/*", "first_window"), "nlm"),
            "*_pairs/*": "sync",
            "*": "head",
        }
