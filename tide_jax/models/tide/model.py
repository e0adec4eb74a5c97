"""The classifier: a backbone under the core."""

from collections.abc import Mapping

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PyTree

from tide_jax.compat import formerly
from tide_jax.config.loss import LossConfig
from tide_jax.models.backbones import Backbone
from tide_jax.models.base import Classifier, Focus, Inputs, Output, Penalty, Scalar, Tokens
from tide_jax.models.synchrony import DECAY_BOUNDS
from tide_jax.models.tide import losses, stability
from tide_jax.models.tide.circuit import populations
from tide_jax.models.tide.core import Intervention, State, TIDECore

ACTIVE_RATE = 1e-3
"""A neuron counts as active above this rate; rates decay towards 0 without reaching it."""


class TIDE(Classifier):
    """Excitatory and inhibitory neurons that think about an input over ticks."""

    title = "TIDE"
    neuron_field = "rates"

    def setup(self) -> None:
        self.backbone = Backbone(self.config.backbone, encoding=self.encoding)
        self.core = TIDECore(self.config, self.classes)

    @formerly(images="inputs")
    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        return self.core(self.backbone(inputs, train=train), train=train, focus=focus)

    @formerly(images="inputs")
    def start(self, inputs: Inputs) -> tuple[Tokens, State]:
        tokens = self.backbone(inputs, train=False)
        return tokens, self.core.start(tokens)

    def tick(
        self, context: Tokens, state: State, intervention: Intervention | None = None
    ) -> tuple[State, Float[Array, "batch classes"], dict[str, Array]]:
        return self.core.tick(context, state, intervention)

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
            measures["lateral_rounds"] = output.summary["lateral_rounds"].mean()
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
