"""The sheet: a circuit at every place of a picture or a sequence, with local connections.

All places share their weights, and nothing depends on the input's size or on the count of ticks.
A sequence is a sheet with one row.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree

from tide_jax.circuit import Circuit, Grid, Intervention
from tide_jax.circuit.populations import ACTIVE_RATE
from tide_jax.config.loss import LossConfig
from tide_jax.config.model import ModelConfig
from tide_jax.data.place_spec import PlaceSpec, inside_of
from tide_jax.data.sources import Source
from tide_jax.data.spec import Spec
from tide_jax.errors import TideError
from tide_jax.layers import Weights, fan_in_uniform
from tide_jax.models.base import Focus, Inputs, Output, Penalty, Pooling, Scalar, Settling
from tide_jax.models.circuits import CircuitModel, circuit_of
from tide_jax.models.encoding import Encoding
from tide_jax.models.tide import losses
from tide_jax.models.unroll import has_own_tick
from tide_jax.ops.sheet import Inside, Rates
from tide_jax.rollout import Tick, rollout
from tide_jax.targets import Classes, Target, is_graded


class Drive(NamedTuple):
    """What the input gives to every tick."""

    currents: Rates
    inside: Inside
    """Marks the places that are not padding."""


class State(NamedTuple):
    """All that one tick hands to the next."""

    rates: Rates


class Sheet(CircuitModel):
    """A circuit at every place, each of which gives an answer.

    Inputs are pictures (batch, row, column, channel), sequences (batch, step, feature) or tokens
    (batch, step), of any size. Rates are (batch, row, column, neuron). `width` is the number of
    logits at a place, so a tick has places × `width` of them.

    In training a call goes on from the state in the collection "pool", if there is one, and leaves
    its last state there. It returns the logits of its last two ticks.
    """

    title = "The sheet"
    circuit_path = ()
    muon_takes_bounded = True

    @classmethod
    def spec_for(cls, info: Spec, examples: Source | None = None) -> Spec:
        return PlaceSpec.of(info, examples)

    @classmethod
    def build(cls, config: ModelConfig, given: int | Spec, backbone: Any = None) -> Any:
        if not isinstance(given, Spec):
            raise TideError("A sheet is built from a task's spec: build_model(config, task.info).")
        if backbone is not None:
            raise TideError("A sheet has no backbone, so the one that was given cannot apply.")
        info = PlaceSpec.of(given)
        encoding = Encoding(info.kind, info.vocabulary, masked=info.masked, width=info.target.width)
        model = cls(config, info.logit_count, encoding=encoding)
        if (wiring := model.blueprint.wired).site_axes != 2:
            raise TideError(
                f"A sheet's sites lie in rows and columns, and those of {wiring} do not. "
                "Give the circuit a Grid, or leave its wiring out."
            )
        return model

    def setup(self) -> None:
        self.filter = _Filter(self.config, self._taps)
        self.circuit = self.blueprint
        nn.share_scope(self, self.circuit)
        self.classifier = Weights()

    @property
    def blueprint(self) -> Circuit:
        return circuit_of(self.config, Grid(*self._taps), reads_inhibition=False)

    @property
    def rates_are_state(self) -> bool:
        return True

    @property
    def settling_rule(self) -> Settling:
        return Settling(self.config.sheet.patience, self.config.sheet.ticks_per_place)

    @property
    def pooling_rule(self) -> Pooling | None:
        options = self.config.sheet
        return Pooling(options.pool, options.lifetime) if options.pool else None

    @property
    def _taps(self) -> tuple[int, int]:
        return (3 if self.encoding.kind == "images" else 1, 3)

    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        drive, state = self.start(inputs)
        if self.is_initializing():  # The variables must exist before a loop reads them.
            self.tick(drive, state)
        if train:
            return self._train(drive, state)
        ran = rollout(lambda drive, state, _: self.leap(drive, state, 1), drive, state, self.ticks)
        return Output(ran.outputs, self._summary(ran.state.rates, drive.inside))

    def start(self, inputs: Inputs) -> tuple[Drive, State]:
        x = jnp.asarray(inputs)
        inside = inside_of(x)
        if self.encoding.kind == "tokens":
            x = jnp.where(x[..., None] < 0, 0, 2 * nn.one_hot(x, self.encoding.vocabulary) - 1)
        x = x.reshape(*inside.shape, x.shape[-1])
        currents = self.filter(jnp.where(jnp.isnan(x), 0, x), self.circuit)
        return Drive(currents, inside), State(jnp.zeros_like(currents))

    def tick(
        self,
        context: Drive,
        state: State,
        intervention: Intervention | None = None,
        noise: Rates | None = None,
    ) -> tuple[State, Float[Array, "batch classes"], dict[str, Array]]:
        rates, currents = self.circuit.step(
            state.rates, *context, extra=noise, intervention=intervention
        )
        activity = {"inputs": context.currents, "currents": currents, "rates": rates}
        return State(rates), self.read(rates), activity

    def leap(
        self, context: Drive, state: PyTree, ticks: Any, key: PRNGKeyArray | None = None
    ) -> tuple[PyTree, Float[Array, "batch classes"]]:
        if not has_own_tick(self):
            state = self._skip(context, state, ticks, key)
            return state, self.read(state.rates)
        state = self._skip(context, state, ticks - 1, key)
        noise = self.circuit.draw_noise(key, ticks - 1, state.rates.shape)
        return self._tick_with(context, state, noise)[:2]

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

    def read(self, rates: Rates) -> Float[Array, "batch classes"]:
        """Read the logits, which are linear in the rates of the populations that are read out.

        Args:
            rates: (batch, row, column, neuron).

        Returns:
            The logits of all places in a row, (batch, places × `width`).
        """
        neurons, width = self.circuit.neurons, self.encoding.width
        kernel, bias = self.classifier(int(neurons.each("readout").sum()), width)
        # Weights of 0 for the other neurons spare a copy of the rates.
        unread = jnp.zeros((width, neurons.size - len(kernel)), kernel.dtype)
        kernel = neurons.merge("readout", {True: kernel.T, False: unread}).T
        return jax.lax.collapse(rates @ kernel + bias[None, None, None], 1)

    @nn.nowrap
    def present_sites(self, context: Drive) -> Array:
        return context.inside

    def _skip(self, drive: Drive, state: PyTree, ticks: Any, key: PRNGKeyArray | None) -> PyTree:
        """Return the state after so many ticks."""
        if not has_own_tick(self):
            return State(self.circuit.advance(state.rates, drive[0], ticks, drive.inside, key))

        def step(drive: Drive, state: PyTree, tick: Tick) -> tuple[PyTree, None]:
            noise = self.circuit.draw_noise(key, tick.now, state.rates.shape)
            return self._tick_with(drive, state, noise)[0], None

        return rollout(step, drive, state, ticks).state

    def _tick_with(self, drive: Drive, state: PyTree, noise: Rates | None) -> PyTree:
        return self.tick(drive, state) if noise is None else self.tick(drive, state, noise=noise)

    def _train(self, drive: Drive, state: PyTree) -> Output:
        options, keys = self.config.sheet, jax.random.split(self.make_rng("dropout"), 4)
        is_pooled = self.has_variable("pool", "state")
        if is_pooled:
            is_fresh: Array = self.get_variable("pool", "is_fresh")
            pooled = type(state)(**self.get_variable("pool", "state"))
            state = jax.tree.map(lambda x, y: jax.vmap(jnp.where)(is_fresh, x, y), state, pooled)
        lead = jax.random.randint(keys[0], (), 0, options.lead + 1, jnp.int32)
        fixed = jax.lax.stop_gradient((self.variables, drive, state))
        state = self.clone(parent=None).apply(*fixed, lead, keys[1], method="_skip")
        before, earlier = self.leap(drive, state, options.span - 1, keys[2])
        state, logits = self.leap(drive, before, 1, keys[3])
        if is_pooled:
            self.put_variable("pool", "state", state._asdict())
            self.put_variable("pool", "ticks", lead + options.span)
        change = jnp.square(state.rates - before.rates).sum((1, 2, 3)) / state.rates.shape[-1]
        summary = self._summary(state.rates, drive.inside) | {"change": change}
        return Output(jnp.stack([earlier, logits]), summary)

    @nn.nowrap
    def _summary(self, rates: Rates, inside: Inside) -> dict[str, Array]:
        """Return means over the places. Padding is silent, so it adds nothing to their sums."""
        places = inside.sum().clip(1)
        mean_e, mean_i = self.blueprint.neurons.by_sign(rates.sum((0, 1, 2)) / places)
        active = (rates > ACTIVE_RATE).sum((0, 1, 2), jnp.float32) / places
        return {"mean_e": mean_e, "mean_i": mean_i, "active": active, "places": places}

    @nn.nowrap
    def batch_loss(
        self, losses: Array, output: Output, logits: Array, labels: Array, target: Target
    ) -> tuple[Scalar, Output]:
        # Each place weighs the same. The penalty on change needs to know what is solved.
        graded, places = is_graded(labels), tuple(range(1, labels.ndim))
        if isinstance(target, Classes):
            solved = (target.answer(logits[-1]) == labels).all(places, where=graded)
            output = output._replace(summary=output.summary | {"solved": solved})
        return losses @ graded.sum(places, losses.dtype) / graded.sum().clip(1), output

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
        if config.ei_weight and self.blueprint.neurons.has_both_signs:
            terms["ei"] = losses.balance(last, self.config, config, step)
        return terms

    @nn.nowrap
    def activity(self, output: Output) -> dict[str, Scalar]:
        last = output.summary
        return losses.balance_measures(self.blueprint.neurons, last["active"], last)

    @nn.nowrap
    def parts(self) -> Mapping[str, str]:
        return {"filter/*": "backbone", "classifier/*": "head", "*": "recurrent"}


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
