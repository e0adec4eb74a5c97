"""The classifier: a backbone under the core."""

import math
from collections.abc import Mapping

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from tide_jax.config.loss import LossConfig
from tide_jax.data.spec import is_present
from tide_jax.models.backbones import Backbone
from tide_jax.models.base import (
    Classifier,
    Context,
    Focus,
    Inputs,
    Output,
    Penalty,
    Scalar,
    Variables,
)
from tide_jax.models.neuron_models import Activity
from tide_jax.models.synchrony import DECAY_BOUNDS
from tide_jax.models.tide import losses, stability
from tide_jax.models.tide.circuit import populations
from tide_jax.models.tide.core import Intervention, State, TIDECore
from tide_jax.models.tide.wiring import masked

ACTIVE_RATE = 1e-3
"""A neuron counts as active above this rate; rates decay towards 0 without reaching it."""


class TIDE(Classifier):
    """Excitatory and inhibitory neurons that think about an input over ticks."""

    title = "TIDE"
    neuron_field = "rates"
    takes_padding = True

    def setup(self) -> None:
        self.backbone = Backbone(self.config.backbone, encoding=self.encoding)
        self.core = TIDECore(self.config, self.classes, on_grid=self.encoding.kind == "images")

    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        return self.core(self._tokens(inputs, train=train), train=train, focus=focus)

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
        return x.reshape(*x.shape[:axes], 1, math.prod(x.shape[axes:]))

    @nn.nowrap
    def constrain(self, variables: Variables) -> Variables:
        if not self.config.is_masked:
            return variables
        params, mask = variables["params"], variables["constants"]["core"]["circuit"]["mask"]
        core = {**params["core"], "circuit": masked(params["core"]["circuit"], mask, self.config)}
        return {**variables, "params": {**params, "core": core}}

    @nn.nowrap
    def penalties(
        self, params: PyTree, output: Output, config: LossConfig, step: Int[ArrayLike, ""]
    ) -> dict[str, Penalty]:
        circuit = params["core"]["circuit"]
        return losses.penalties(circuit, output.summary, self.config, config, step)

    @nn.nowrap
    def activity(self, output: Output) -> dict[str, Scalar]:
        last = {name: values[-1] for name, values in output.summary.items()}
        active_e, active_i = populations(last["rates"] > ACTIVE_RATE, self.config)
        measures = {
            "ratio": losses.batch_ratio(last),
            "active_e": jnp.mean(active_e),
            "active_i": jnp.mean(active_i),
        }
        if self.config.lateral_steps:
            measures["lateral_rounds"] = losses.mean_over_ticks(output.summary, "lateral_rounds")
        return measures

    @nn.nowrap
    def spectra(self, params: PyTree) -> dict[str, float]:
        return stability.quick_spectra(params["core"]["circuit"])

    @nn.nowrap
    def bounds(self) -> Mapping[str, tuple[float | None, float | None]]:
        dale = ("*circuit/w_[ei][ei]", "*lateral/w_*") if self.config.dale else ()
        return {
            **dict.fromkeys((*dale, "*first_rates_?", "*first_window_?"), (0.0, None)),
            **dict.fromkeys(("*lateral/gain", "*/sharpness", "*/temperature"), (0.01, None)),
            "*pairs/decay": DECAY_BOUNDS,
        }

    @nn.nowrap
    def parts(self) -> Mapping[str, str]:
        return {
            "backbone/*": "backbone",
            "core/attention/*": "attention",
            **dict.fromkeys(("core/circuit/*", "core/lateral/*", "*first_rates_?"), "recurrent"),
            **dict.fromkeys(("core/history/*", "*first_window_?"), "nlm"),
            "core/synchronisation/*": "sync",
            "*": "head",
        }
