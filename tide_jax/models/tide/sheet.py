"""The sheet: TIDE's circuit at every place of a picture or a sequence, with local connections.

All places share their weights, and nothing depends on the input's size or on the count of ticks.
A sequence is a sheet with one row.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree

from tide_jax import ops
from tide_jax.config.loss import LossConfig
from tide_jax.config.model import ModelConfig
from tide_jax.models.base import Classifier, Focus, Inputs, Output, Penalty, Scalar, Variables
from tide_jax.models.layers import Weights, fan_in_uniform
from tide_jax.models.tide import circuit, losses, stability
from tide_jax.models.tide.core import Intervention
from tide_jax.models.tide.model import ACTIVE_RATE
from tide_jax.models.tide.wiring import BLOCKS, block_of, draw_mask, first_weights
from tide_jax.ops import sheet as tuned
from tide_jax.ops.sheet import Inside, Rates, Seeds


class Drive(NamedTuple):
    """What the input gives to every tick."""

    currents: Rates
    inside: Inside
    """Marks the places that are not padding."""


class State(NamedTuple):
    """All that one tick hands to the next."""

    rates: Rates


class Sheet(Classifier):
    """A sheet of E and I neurons, which answers at every place.

    Inputs are pictures (batch, row, column, channel), sequences (batch, step, feature) or tokens
    (batch, step), of any size. Rates are (batch, row, column, neuron). `width` is the number of
    logits at a place, so a tick has places × `width` of them.

    In training a call goes on from the rates in the collection "pool", if there is one, and leaves
    its last rates there. It returns the logits of its last two ticks.
    """

    title = "The sheet"
    neuron_field = "rates"
    muon_takes_bounded = True

    def setup(self) -> None:
        config = self.config
        self.filter = _Filter(config)
        self.recurrent = self.param("w_recurrent", _first_kernel, self._taps, config)
        self.scale = self.param("scale", nn.initializers.ones, (config.d_model,))
        self.classifier = Weights()
        if config.is_masked:
            draw = lambda: draw_mask(self.make_rng("params"), config).T  # noqa: E731
            self.mask = self.variable("constants", "mask", draw)

    @property
    def _taps(self) -> tuple[int, int]:
        return (3 if self.encoding.kind == "images" else 1, 3)

    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        drive, (rates,) = self.start(inputs)
        if train:
            return self._train(drive, rates)
        self.read(rates)  # A scan cannot create the readout's parameters.

        def tick(rates: Rates, _: None) -> tuple[Rates, Array]:
            rates = self.advance(drive, rates, 1)
            return rates, self.read(rates)

        rates, logits = jax.lax.scan(tick, rates, length=self.ticks)
        return Output(logits, self._summary(rates, drive.inside))

    def start(self, inputs: Inputs) -> tuple[Drive, State]:
        x, inside = jnp.asarray(inputs), inside_of(inputs)
        if self.encoding.kind == "tokens":
            x = jnp.where(x[..., None] < 0, 0, 2 * nn.one_hot(x, self.encoding.vocabulary) - 1)
        x = x.reshape(*inside.shape, x.shape[-1])
        currents = self.filter(jnp.where(jnp.isnan(x), 0, x), self._taps)
        return Drive(currents, inside), State(jnp.zeros_like(currents))

    def tick(
        self,
        context: Drive,
        state: State,
        intervention: Intervention | None = None,
        noise: Rates | None = None,
    ) -> tuple[State, Float[Array, "batch classes"], dict[str, Array]]:
        rates, currents = _tick(self.config, self._kernel(), self.scale, context, *state, noise)
        if intervention:
            currents += intervention.drive[None, None, None]
            rates = _euler_step(self.config, state.rates, currents, context.inside)
            rates *= intervention.gain[None, None, None]
        activity = {"inputs": context.currents, "currents": currents, "rates": rates}
        return State(rates), self.read(rates), activity

    def advance(
        self,
        drive: Drive,
        rates: Rates,
        ticks: int | Int[Array, ""],
        key: PRNGKeyArray | None = None,
    ) -> Rates:
        """Run many ticks, in the memory of one. On a CPU this is the tuned path.

        Args:
            drive: From `start`.
            rates: Before the first tick.
            ticks: How many. Only with a Python integer is there a gradient.
            key: Of the noise; None for no noise.

        Returns:
            The rates after the last tick.
        """
        config, kernel, scale = self.config, self._kernel(), self.scale
        noise = circuit.noise_deviations(config) * (key is not None)
        seeds: Seeds = jnp.zeros(len(rates), jnp.uint32)
        if key is not None:
            seeds = jax.random.bits(key, seeds.shape, jnp.uint32)
        # Only where the program is known to be for this CPU: an export could not take the kernel.
        if ops.tuning.value and tuned.is_built(config.d_model):
            is_e = np.arange(config.d_model) < config.n_excitatory
            neurons = tuned.Neurons(config.dt / circuit.time_constants(config), noise, is_e)
            return tuned.advance(rates, *drive, kernel, scale, neurons, seeds, ticks)

        def tick(index: Array, rates: Rates) -> Rates:
            drawn = None
            if noise.any():
                drawn = tuned.draw(seeds, index, rates.shape) * noise[None, None, None]
            return _tick(config, kernel, scale, drive, rates, drawn)[0]

        return jax.lax.fori_loop(0, ticks, tick, jnp.where(drive.inside[..., None], rates, 0))

    def read(self, rates: Rates) -> Float[Array, "batch classes"]:
        """Read the logits, which are linear in each place's E rates.

        Args:
            rates: (batch, row, column, neuron).

        Returns:
            The logits of all places in a row, (batch, places × `width`).
        """
        kernel, bias = self.classifier(self.config.n_excitatory, self.encoding.width)
        # Weights of 0 for the I neurons spare a copy of the E rates.
        kernel = jnp.pad(kernel, [(0, self.config.n_inhibitory), (0, 0)])
        return jax.lax.collapse(rates @ kernel + bias[None, None, None], 1)

    def _kernel(self) -> Float[Array, "_ 3 neurons neurons"]:
        """Return the signed weights, as (row, column, source, target)."""
        weights = self.recurrent
        if self.config.is_masked:
            weights = jnp.where(self.mask.value[None, None], weights, 0)
        return circuit.effective_weights(blocks(weights, self.config)).mT

    def _train(self, drive: Drive, rates: Rates) -> Output:
        options, keys = self.config.sheet, jax.random.split(self.make_rng("dropout"), 4)
        is_pooled = self.has_variable("pool", "rates")
        rates = self.get_variable("pool", "rates") if is_pooled else rates
        lead = jax.random.randint(keys[0], (), 0, options.lead + 1)
        fixed = jax.lax.stop_gradient((self.variables, drive, rates))
        rates = self.clone(parent=None).apply(*fixed, lead, keys[1], method="advance")
        before = self.advance(drive, rates, options.span - 1, keys[2])
        rates = self.advance(drive, before, 1, keys[3])
        if is_pooled:
            self.put_variable("pool", "rates", rates)
            self.put_variable("pool", "ticks", lead + options.span)
        change = jnp.square(rates - before).sum((1, 2, 3)) / self.config.d_model
        summary = self._summary(rates, drive.inside) | {"change": change}
        return Output(jnp.stack([self.read(before), self.read(rates)]), summary)

    @nn.nowrap
    def _summary(self, rates: Rates, inside: Inside) -> dict[str, Array]:
        """Padding is silent, so it adds nothing to a sum over the places."""
        places = inside.sum().clip(1)
        mean = rates.sum((0, 1, 2)) / places
        mean_e, mean_i = circuit.populations(mean, self.config)
        active = (rates > ACTIVE_RATE).sum((0, 1, 2), jnp.float32) / places
        return {"mean_e": mean_e, "mean_i": mean_i, "active": active, "places": places}

    @nn.nowrap
    def penalties(
        self, params: PyTree, output: Output, config: LossConfig, step: Int[ArrayLike, ""]
    ) -> dict[str, Penalty]:
        last, terms = output.summary, {}
        if "change" in last:
            change = (last["change"] * last.get("solved", 1)).sum() / last["places"]
            terms["settle"] = Penalty(self.config.sheet.settle_weight, change)
        rate = jnp.concatenate([last["mean_e"], last["mean_i"]]).mean()
        terms["rate"] = Penalty(self.config.sheet.rate_weight, rate)
        if config.ei_weight:
            terms["ei"] = losses.balance(last, self.config, config, step)
        return terms

    @nn.nowrap
    def activity(self, output: Output) -> dict[str, Scalar]:
        active_e, active_i = circuit.populations(output.summary["active"], self.config)
        ratio = losses.batch_ratio(output.summary)
        return {"ratio": ratio, "active_e": active_e.mean(), "active_i": active_i.mean()}

    @nn.nowrap
    def spectra(self, params: PyTree) -> dict[str, float]:
        """Return the spectra of the circuit that the sheet is when all its places are alike.

        Args:
            params: The "params" collection of the variables.
        """
        return stability.quick_spectra(blocks(params["w_recurrent"].sum((0, 1)), self.config))

    @nn.nowrap
    def bounds(self) -> Mapping[str, tuple[float | None, float | None]]:
        return {"w_recurrent": (0.0, None)} if self.config.dale else {}

    @nn.nowrap
    def constrain(self, variables: Variables) -> Variables:
        if not self.config.is_masked:
            return variables
        params, mask = variables["params"], variables["constants"]["mask"]
        kept = jnp.where(mask[None, None], params["w_recurrent"], 0)
        return {**variables, "params": {**params, "w_recurrent": kept}}

    @nn.nowrap
    def parts(self) -> Mapping[str, str]:
        return {"filter/*": "backbone", "classifier/*": "head", "*": "recurrent"}


class _Filter(nn.Module):
    """u: a local, linear filter of the input."""

    config: ModelConfig

    @nn.compact
    def __call__(self, x: Float[Array, "batch rows columns _"], taps: tuple[int, int]) -> Rates:
        neurons, gain = self.config.d_model, self.config.sheet.input_init_scale
        shape = (*taps, x.shape[-1], neurons)
        weights = self.param("weights", lambda key: gain * fan_in_uniform(key, shape))
        bias = self.param("bias", nn.initializers.zeros, (neurons,))
        return _convolve(x, weights) + bias[None, None, None]


def inside_of(inputs: Inputs) -> Inside:
    """Mark all places but the padding: the last rows and columns that hold nothing but gaps."""
    x = jnp.asarray(inputs)
    present = x >= 0 if x.ndim == 2 else ~jnp.isnan(x).all(-1)
    present = present if present.ndim == 3 else present[:, None]
    rows, columns = (present.any(axis)[:, ::-1].cumsum(1)[:, ::-1] > 0 for axis in (2, 1))
    return rows[:, :, None] & columns[:, None, :]


def blocks(weights: Float[ArrayLike, "*taps n n"], config: ModelConfig) -> dict[str, Array]:
    """Split the parameter `w_recurrent` into the four blocks, as `Circuit` names and holds them."""
    return {f"w_{x}": block_of(jnp.asarray(weights).mT, x, config) for x in BLOCKS}


def _first_kernel(key: PRNGKeyArray, taps: tuple[int, int], config: ModelConfig) -> Array:
    """The four blocks are one parameter, so that Muon sees the whole kernel."""
    draw = functools.partial(first_weights, config=config, taps=taps)
    ee, ei, ie, ii = map(draw, jax.random.split(key, 4), BLOCKS)
    return jnp.block([[ee, ie], [ei, ii]])


def _convolve(x: Array, kernel: Array) -> Array:
    layout = ("NHWC", "HWIO", "NHWC")
    return jax.lax.conv_general_dilated(x, kernel, (1, 1), "SAME", dimension_numbers=layout)


def _along_row(x: Array, kernel: Array) -> Array:
    padded = jnp.pad(x, [(0, 0), (0, 0), (1, 1), (0, 0)])
    neighbours = jnp.concatenate([padded[:, :, :-2], x, padded[:, :, 2:]], -1)
    return neighbours @ jax.lax.collapse(kernel, 0, 3)


def _tick(
    config: ModelConfig,
    kernel: Array,
    scale: Array,
    drive: Drive,
    rates: Rates,
    noise: Rates | None,
) -> tuple[Rates, Rates]:
    """Return the next rates, and the currents. This is the plain twin of `ops.sheet.advance`."""
    convolve = ops.conv if len(kernel) == 3 else _along_row  # XLA's gradient is slow on a CPU.
    currents = jax.lax.collapse(convolve(rates, kernel) + drive.currents, 0, 3)
    currents = circuit.normalise_currents(currents, scale, config).reshape(rates.shape)
    currents = currents if noise is None else currents + noise
    return _euler_step(config, rates, currents, drive.inside), currents


def _euler_step(config: ModelConfig, rates: Rates, currents: Rates, inside: Inside) -> Rates:
    before, currents = (jax.lax.collapse(x, 0, 3) for x in (rates, currents))
    rates = circuit.euler_step(before, currents, config).reshape(rates.shape)
    return jnp.where(inside[..., None], rates, 0)
