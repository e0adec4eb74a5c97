"""A circuit whose neurons are the recorded ones, fitted several times side by side.

Each neuron's rate is its expected activity, on one scale for all. Its external current is

    u = W_in·inputs + Σ gain · strength of each perturbation that reaches it + bias + (m − W·m)

where m is the neurons' mean rate. The last term is constant, and makes m the circuit's steady state
before it is fitted, whatever its first weights are.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from tide_jax.circuit import Circuit, Intervention
from tide_jax.config.model import ModelConfig
from tide_jax.data.recorded_spec import RecordedSpec
from tide_jax.data.spec import Spec
from tide_jax.errors import TideError
from tide_jax.models.base import Focus, Inputs, Output, Variables
from tide_jax.models.circuits import CircuitModel, completed
from tide_jax.models.encoding import Encoding
from tide_jax.models.recorded_circuit import Layout, layout_of
from tide_jax.rollout import Tick, rollout

_FLOOR = 1e-3
"""A silent neuron's expected count, as a share of its mean. A count of 0 would forbid any spike."""
_FIRST_GAIN, _FIRST_INPUT, _FIRST_DECAY = 0.2, 0.1, 0.9


class State(NamedTuple):
    """The rates, and for calcium their leaky average, which is what a trace shows."""

    rates: Float[Array, "batch neurons"]
    calcium: Float[Array, "batch neurons"] | None


class Recorded(CircuitModel):
    """Every variable leads with the fit. Training deals a batch's trials out among the fits, and a
    prediction is their median. `tick`, and so each analysis, runs `model.recorded.fit` alone.
    """

    title = "A circuit of recorded neurons"
    circuit_path = ()

    @classmethod
    def build(cls, config: ModelConfig, given: int | Spec, backbone: Any = None) -> Any:
        if not isinstance(given, RecordedSpec) or backbone is not None:
            raise TideError(
                "model.kind=recorded fits a task of from_spikes, or an NWB file, with "
                "data.driven=true and no backbone. The recipe `recorded` sets that."
            )
        encoding = Encoding("floats", per_tick=True, masked=given.masked, recorded=given)
        return cls(config, given.logit_count, encoding=encoding)

    @property
    def layout(self) -> Layout:
        """The circuit, and where the recorded neurons lie in it."""
        config = self.config
        return layout_of(self._info, config.recorded.hidden, config.tau_e, config.tau_i)

    @property
    def blueprint(self) -> Circuit:
        return completed(self.layout.circuit, self.config)

    @property
    def rates_are_state(self) -> bool:
        return self._info.measure != "calcium"

    @property
    def unit(self) -> float:
        """The activity, in the user's units, that a rate of 1 stands for."""
        return float(np.abs(self._info.target.mean).mean()) if self.rates_are_state else 1.0

    @property
    def _info(self) -> Any:
        return self.encoding.recorded

    @property
    def _means(self) -> np.ndarray:
        means = np.ones(self.layout.circuit.neurons.size, np.float32)
        if self.rates_are_state:
            means[self.layout.recorded] = np.maximum(self._info.target.mean, 0) / self.unit
        return means

    def setup(self) -> None:
        if self.is_initializing() and not self.has_variable("params", "gains"):
            keys = jax.random.split(self.make_rng("params"), self.config.recorded.fits)
            for collection, values in jax.vmap(self._first)(keys).items():
                for name, value in values.items():
                    self.put_variable(collection, name, value)

    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        x, fits = jnp.asarray(inputs), self.config.recorded.fits
        if not train:
            return Output(jnp.median(self.each_fit(x), 0))
        dealt = x[np.arange(len(x) + -len(x) % fits) % len(x)].reshape(fits, -1, *x.shape[1:])
        keys = jax.random.split(self.make_rng("dropout"), fits)
        logits = jax.vmap(self._run)(self._fits, dealt, keys)
        return Output(jax.lax.collapse(logits.swapaxes(0, 1), 1, 3)[:, : len(x)])

    def each_fit(self, inputs: Array, currents: Array | None = None) -> Array:
        """Return the logits of every fit, (fit, tick, batch, recorded neuron).

        Args:
            inputs: A normalised batch.
            currents: Further external currents, (batch, tick, neuron of the circuit).
        """
        return jax.vmap(lambda fit: self._run(fit, inputs, None, currents))(self._fits)

    def start(self, inputs: Inputs) -> tuple[Array, State]:
        return self._start(self._circuits_part(self._fits), jnp.asarray(inputs))

    def tick(
        self,
        context: Array,
        state: State,
        intervention: Intervention | None = None,
        noise: Array | None = None,
    ) -> tuple[State, Float[Array, "batch classes"], dict[str, Array]]:
        fit = self._circuits_part(self._fits)
        state, currents = self._step(fit, context, state, intervention, noise)
        activity = {"inputs": context, "currents": currents, "rates": state.rates}
        return state, self._logits(fit, state), activity

    @nn.nowrap
    def bounds(self) -> Mapping[str, tuple[float | None, float | None]]:
        dale = self.blueprint.bounds() if all(self._info.signs) else {}
        return {**dale, **dict.fromkeys(("gains", "first_rates", "trace_gain"), (0.0, None))}

    @nn.nowrap
    def constrain(self, variables: Variables) -> Variables:
        params = jax.vmap(self.blueprint.constrained)(variables)
        if self.config.dale and not all(self._info.signs):  # Only the open neurons' are free.
            least = np.where(self.layout.known.signs, 0, -np.inf).astype(np.float32)
            params["w_recurrent"] = jnp.maximum(params["w_recurrent"], least[None, :, None])
        return {**variables, "params": params}

    @property
    def has_open_questions(self) -> bool:
        return not all(self._info.signs)

    @nn.nowrap
    def answered(self, info: Spec, variables: Variables) -> Spec:
        # Each open neuron takes the sign of the sum of its outgoing weights, over all fits.
        sums = np.asarray(variables["params"]["w_recurrent"]).sum((0, 2))[self.layout.recorded]
        signs = np.where(self._info.signs, self._info.signs, np.where(sums < 0, -1, 1))
        return dataclasses.replace(self._info, signs=tuple(signs.tolist()))

    @nn.nowrap
    def parts(self) -> Mapping[str, str]:
        return {"*": "recurrent"}

    @property
    def _fits(self) -> dict[str, Any]:
        return {x: y for x, y in self.variables.items() if x in ("params", "constants")}

    @nn.nowrap
    def _circuits_part(self, variables: Variables) -> dict[str, Any]:
        return jax.tree.map(lambda x: x[self.config.recorded.fit], dict(variables))

    @nn.nowrap
    def _first(self, key: Array) -> dict[str, Any]:
        info, means = self._info, jnp.asarray(self._means)
        variables = self.blueprint.init(key, jnp.zeros((1, 1, info.task_inputs)))
        params = variables["params"]
        params["w_in"] *= _FIRST_INPUT
        params |= {
            "first_rates": means,
            "gains": jnp.full((len(info.perturbed) or 1, len(means)), _FIRST_GAIN),
        }
        if not all(info.signs):  # An open neuron starts with no say, and so with no sign.
            params["w_recurrent"] *= np.abs(self.layout.known.signs)[:, None]
        if not self.rates_are_state:
            params |= {
                "trace_gain": jnp.ones(self.classes),
                "trace_offset": jnp.zeros(self.classes),
            }
            params["trace_decay"] = jax.scipy.special.logit(_FIRST_DECAY)
        return dict(variables)

    @nn.nowrap
    def _start(self, fit: PyTree, inputs: Array) -> tuple[Array, State]:
        info, circuit, params = self._info, self.blueprint.bind(fit), fit["params"]
        task, lights = jnp.split(jnp.nan_to_num(inputs), [info.task_inputs], -1)
        currents = self.blueprint.apply(fit, task, method="drive")
        currents += (self._means - self._means @ circuit.kernel())[None, None]
        if info.perturbed:
            reached = np.array(list(map(self.layout.known.named, info.perturbed)))
            currents += lights @ (params["gains"] * reached)
        rates = jnp.broadcast_to(params["first_rates"], (len(inputs), len(self._means)))
        return currents, State(rates, None if self.rates_are_state else rates)

    @nn.nowrap
    def _step(
        self, fit: PyTree, inputs: Array, state: State, intervention: Any, noise: Array | None
    ) -> tuple[State, Array]:
        stepped: Any = self.blueprint.apply(
            fit, state.rates, inputs, extra=noise, intervention=intervention, method="step"
        )
        rates, currents = stepped
        if state.calcium is None:
            return State(rates, None), currents
        kept = nn.sigmoid(fit["params"]["trace_decay"])
        return State(rates, kept * state.calcium + (1 - kept) * rates), currents

    @nn.nowrap
    def _logits(self, fit: PyTree, state: State) -> Array:
        target, params = self._info.target, fit["params"]
        seen = state.rates if state.calcium is None else state.calcium
        seen = jnp.take(seen, self.layout.recorded.astype(np.int32), -1, mode="clip")

        def along(values: Any) -> Array:
            return jnp.expand_dims(jnp.asarray(values, seen.dtype), range(seen.ndim - 1))

        if state.calcium is not None:
            return along(params["trace_gain"]) * (seen - 1) + along(params["trace_offset"])
        if self._info.measure == "counts":
            return jnp.log(seen * along(self.unit / np.array(target.mean)) + _FLOOR)
        return (self.unit * seen - along(target.mean)) / along(target.std)

    @nn.nowrap
    def _run(self, fit: PyTree, inputs: Array, key: Any, more: Array | None = None) -> Array:
        currents, first = self._start(fit, inputs)
        currents = currents if more is None else currents + more

        def step(_: None, state: State, tick: Tick) -> tuple[State, State]:
            noise = self.blueprint.draw_noise(key, tick.now, state.rates.shape)
            state, _currents = self._step(fit, tick.given, state, None, noise)
            return state, state

        ticks = inputs.shape[1]
        return self._logits(
            fit, rollout(step, None, first, ticks, given=currents.swapaxes(0, 1)).outputs
        )
