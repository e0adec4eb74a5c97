"""The sheet: a circuit at every place of a picture or a sequence, with local connections.

All places share their weights, and nothing depends on the input's size or on the count of ticks.
A sequence is a sheet with one row.
"""

import dataclasses
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from tide_jax.circuit import Circuit, Grid
from tide_jax.config.model import ModelConfig
from tide_jax.data.place_spec import PlaceSpec, inside_of
from tide_jax.data.sources import Source
from tide_jax.data.spec import Spec
from tide_jax.errors import TideError
from tide_jax.layers import Weights, fan_in_uniform
from tide_jax.models.base import Inputs
from tide_jax.models.circuits import circuit_of
from tide_jax.models.encoding import Encoding
from tide_jax.models.sites import SiteModel, State
from tide_jax.ops.sheet import Inside, Rates
from tide_jax.targets import Target


class Drive(NamedTuple):
    """What the input gives to every tick."""

    currents: Rates
    inside: Inside
    """Marks the places that have neurons: all but padding and walls."""


class Sheet(SiteModel):
    """A circuit at every place, each of which gives an answer.

    Inputs are pictures (batch, row, column, channel), sequences (batch, step, feature) or tokens
    (batch, step), of any size. Rates are (batch, row, column, neuron). `width` is the number of
    logits at a place, so a tick has places × `width` of them.
    """

    title = "The sheet"

    @classmethod
    def spec_for(cls, info: Spec, config: ModelConfig, examples: Source | None = None) -> Spec:
        spec = PlaceSpec.of(info, examples)
        if config.sheet.walls and spec.kind != "images":
            raise TideError("model.sheet.walls makes walls of black pixels, so it needs pictures.")
        return dataclasses.replace(spec, black_is_wall=config.sheet.walls)

    @classmethod
    def build(cls, config: ModelConfig, given: int | Spec, backbone: Any = None) -> Any:
        if not isinstance(given, Spec):
            raise TideError("A sheet is built from a task's spec: build_model(config, task.info).")
        if backbone is not None:
            raise TideError("A sheet has no backbone, so the one that was given cannot apply.")
        info = PlaceSpec.of(given)
        if config.sheet.pool and type(info.target).at_ticks is not Target.at_ticks:
            raise TideError(
                f"These {info.target.name} depend on the tick, so each example must start from "
                "rest. Set model.sheet.pool=0."
            )
        encoding = Encoding(info.kind, info.vocabulary, masked=info.masked, width=info.target.width)
        model = cls(config, info.logit_count, encoding=encoding)
        if (wiring := model.blueprint.wired).site_axes != 2:
            raise TideError(
                f"A sheet's sites lie in rows and columns, and those of {wiring} do not. "
                "Give the circuit a Grid, or leave its wiring out."
            )
        return model

    def setup(self) -> None:
        reach = self.config.sheet.input_reach
        self.filter = _Filter(self.config, self._patch(2 * reach + 1))
        self.circuit = self.blueprint
        nn.share_scope(self, self.circuit)
        self.classifier = Weights()

    @property
    def blueprint(self) -> Circuit:
        wiring = Grid(*self._patch(3), cross=self.config.sheet.stencil == "cross")
        return circuit_of(self.config, wiring, reads_inhibition=False)

    @nn.nowrap
    def _patch(self, side: int) -> tuple[int, int]:
        return (side if self.encoding.kind == "images" else 1, side)

    def start(self, inputs: Inputs) -> tuple[Drive, State]:
        x = jnp.asarray(inputs)
        inside = ~jnp.isnan(x[..., 0]) if self.config.sheet.walls else inside_of(x)
        if self.encoding.kind == "tokens":
            x = jnp.where(x[..., None] < 0, 0, 2 * nn.one_hot(x, self.encoding.vocabulary) - 1)
        x = x.reshape(*inside.shape, x.shape[-1])
        currents = self.filter(jnp.where(jnp.isnan(x), 0, x), self.circuit)
        return Drive(currents, inside), State(jnp.zeros_like(currents))

    def advance(
        self,
        drive: Drive,
        rates: Rates,
        ticks: int | Int[Array, ""],
        key: PRNGKeyArray | None = None,
    ) -> Rates:
        """Run many ticks, in the memory of one. On a CPU the standard step runs in C++.

        Args:
            drive: From `start`.
            rates: Before the first tick.
            ticks: How many. Only with a Python integer is there a gradient.
            key: The random key of the noise. Without one there is none.

        Returns:
            The rates after the last tick.
        """
        return self._skip(drive, State(rates), ticks, key).rates

    @nn.nowrap
    def present_sites(self, context: Drive) -> Array:
        return context.inside


class _Filter(nn.Module):
    """The external currents u, as a local, linear filter of the input."""

    config: ModelConfig
    taps: tuple[int, int]

    @nn.compact
    def __call__(self, x: Float[Array, "batch rows columns _"], circuit: Circuit) -> Rates:
        neurons, gain = circuit.neurons.size, self.config.sheet.input_init_scale
        shape = (*self.taps, x.shape[-1], neurons)
        weights = self.param("weights", lambda key: gain * fan_in_uniform(key, shape, jnp.float32))
        bias = self.param("bias", nn.initializers.zeros, (neurons,), jnp.float32)
        layout, weights = ("NHWC", "HWIO", "NHWC"), circuit.receive(weights)
        currents = jax.lax.conv_general_dilated(
            x.astype(weights.dtype), weights, (1, 1), "SAME", dimension_numbers=layout
        )
        return currents + bias[None, None, None]
