"""The classifier: a backbone under the core."""

import math
from collections.abc import Mapping
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from tide_jax.circuit import Intervention
from tide_jax.circuit.populations import ACTIVE_RATE
from tide_jax.config.loss import LossConfig
from tide_jax.config.model import ModelConfig
from tide_jax.data.spec import Spec, is_present
from tide_jax.errors import TideError
from tide_jax.models.backbones import Backbone
from tide_jax.models.base import (
    Context,
    Focus,
    Inputs,
    Output,
    Penalty,
    Scalar,
)
from tide_jax.models.circuits import CircuitModel
from tide_jax.models.future import Future
from tide_jax.models.neuron_models import Activity
from tide_jax.models.synchrony import DECAY_BOUNDS
from tide_jax.models.tide import losses
from tide_jax.models.tide.core import State, TIDECore
from tide_jax.models.tide.latent import streams_of
from tide_jax.models.unroll import has_own_tick


class TIDE(CircuitModel):
    """Excitatory and inhibitory neurons that think about an input over ticks."""

    title = "TIDE"
    circuit_path = ("core", "circuit")
    takes_padding = True

    @classmethod
    def build(cls, config: ModelConfig, given: int | Spec, backbone: Any = None) -> Any:
        model = super().build(config, given, backbone)
        _check_circuit(model)
        if backbone is not None and config.input == "direct":
            raise TideError(
                "model.input=direct hands the input straight to the circuit, so a backbone cannot "
                "apply. Set model.input=attention."
            )
        if isinstance(given, Spec) and given.masked and given.any_length:
            _check_padding(config, given)
        return model

    @property
    def rates_are_state(self) -> bool:
        config = self.config
        return not (config.has_synchrony or config.nlm)

    @property
    def synchrony_streams(self) -> tuple[str, ...]:
        streams = streams_of(self.config) if self.config.has_synchrony else []
        return tuple(stream.name.upper() for stream in streams)

    def setup(self) -> None:
        self.backbone = Backbone(self.config.backbone, encoding=self.encoding)
        self.future = Future(self.config.future)
        self.core = TIDECore(self.config, self.classes, on_grid=self.encoding.kind == "images")

    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        owner = {"owner": self} if has_own_tick(self) else {}
        return self.core(self._tokens(inputs, train=train), train=train, focus=focus, **owner)

    def start(self, inputs: Inputs) -> tuple[Context, State]:
        tokens = self._tokens(inputs, train=False)
        return tokens, self.core.start(tokens)

    def tick(
        self,
        context: Context,
        state: State,
        intervention: Intervention | None = None,
        noise: Activity | None = None,
    ) -> tuple[State, Float[Array, "batch classes"], dict[str, Array]]:
        return self.core.tick(context, state, intervention, noise)

    @nn.nowrap
    def _tokens(self, inputs: Inputs, *, train: bool) -> Context:
        """A direct input is one token of all its values, with token ids as one-hot vectors.

        A gap is 0, which is the mean of a standardised feature.
        """
        if self.config.input == "attention":
            return self.backbone(inputs, train=train)
        x, axes = jnp.asarray(inputs), 2 if self.encoding.per_tick else 1
        if self.encoding.kind == "tokens":
            x = nn.one_hot(x, self.encoding.vocabulary)
        elif self.encoding.masked:
            x = jnp.where(is_present(x), x, 0)
        x = x.reshape(*x.shape[:axes], math.prod(x.shape[axes:]))
        return (self.future(x) if self.config.future and self.encoding.per_tick else x)[
            ..., None, :
        ]

    @nn.nowrap
    def penalties(
        self, params: PyTree, output: Output, config: LossConfig, step: Int[ArrayLike, ""]
    ) -> dict[str, Penalty]:
        blocks = self.circuit_blocks(params)
        return losses.penalties(blocks, output.summary, self.config, config, step)

    @nn.nowrap
    def activity(self, output: Output) -> dict[str, Scalar]:
        last = {name: values[-1] for name, values in output.summary.items()}
        active = last["rates"] > ACTIVE_RATE
        measures = losses.balance_measures(self.blueprint.neurons, active, last)
        if self.config.lateral_steps:
            measures["lateral_rounds"] = losses.mean_over_ticks(output.summary, "lateral_rounds")
        return measures

    @nn.nowrap
    def bounds(self) -> Mapping[str, tuple[float | None, float | None]]:
        lateral = ("*lateral/w_*",) if self.blueprint.dale else ()
        return {
            **self.blueprint.bounds(),
            **dict.fromkeys((*lateral, "*first_rates_*", "*first_window_*"), (0.0, None)),
            **dict.fromkeys(("*lateral/gain", "*/sharpness", "*/temperature"), (0.01, None)),
            "*pairs/decay": DECAY_BOUNDS,
        }

    @nn.nowrap
    def parts(self) -> Mapping[str, str]:
        return {
            **dict.fromkeys(("backbone/*", "future/*"), "backbone"),
            "core/attention/*": "attention",
            **dict.fromkeys(("core/circuit/*", "core/lateral/*", "*first_rates_*"), "recurrent"),
            **dict.fromkeys(("core/history/*", "*first_window_*"), "nlm"),
            "core/synchronisation/*": "sync",
            "*": "head",
        }


def _check_circuit(model: TIDE) -> None:
    """Refuse a circuit that lacks what TIDE's other parts need."""
    config, circuit = model.config, model.blueprint
    if circuit.wired.site_axes:
        raise TideError(
            f"TIDE has its circuit at one site, and {circuit.wiring} has many. For a grid choose "
            "--config=sheet_mazes or model.kind=sheet, and for a graph use the circuit in a model "
            "of your own."
        )
    if not circuit.neurons.has_both_signs and (config.lateral_steps or config.memory != "off"):
        raise TideError(
            "Lateral inhibition and the memory need excitatory and inhibitory neurons, and this "
            "circuit has one sign. Set model.lateral_steps=0 and model.memory=off."
        )
    for stream in streams_of(config) if config.has_synchrony else ():
        if stream.pairs > (most := math.prod(map(len, stream.members))):
            key = "sync_pairs" if config.sync_pairs else "d_sync"
            raise TideError(
                f"model.{key}={config.pairs} asks for {stream.pairs} {stream.name.upper()} pairs, "
                f"and the circuit has only {most}. Lower it, or give the circuit more neurons."
            )


def _check_padding(config: ModelConfig, info: Spec) -> None:
    """Refuse what would read the padding of sequences as if it were data."""
    if config.input == "direct" and not info.input_per_tick:
        raise TideError(
            "model.input=direct takes all of an input at once, so sequences must have one length "
            "and no gaps. Show them a step at a time, with from_arrays(..., input_per_tick=True)."
        )
    if config.memory == "persistent" and info.input_per_tick:
        raise TideError(
            "model.memory=persistent writes the batch's mean at each tick, which would count "
            "padding. For sequences of unequal length, use model.memory=episodic."
        )
