"""The circuit: its weights, their bounds, and its step."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, cast

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from tide_jax.circuit import description
from tide_jax.circuit.connections import Connections, Pair, by_neuron
from tide_jax.circuit.parameters import Params, Whole, layout_of
from tide_jax.circuit.populations import Neurons, Population
from tide_jax.circuit.wiring import Dense, StandardStep, Uniform, Wiring
from tide_jax.errors import TideError
from tide_jax.layers import fan_in_uniform, rms_normalise, scaled
from tide_jax.rollout import Tick, rollout


class Intervention(NamedTuple):
    """What an experiment does to a circuit at one tick. It acts alike at every site.

    Attributes:
        drive: An extra current for each neuron, (neuron,).
        gain: Multiplies each neuron's rate after the step, (neuron,). A 0 silences it.
        pathways: Multiplies the weights between populations, (target, source). A 0 cuts them.
        streams: Multiplies each of TIDE's streams of synchrony. The circuit does not read it.
    """

    drive: Array
    gain: Array
    pathways: Array | None = None
    streams: Array | None = None


class Circuit(nn.Module):
    """Populations of rate neurons under Dale's principle. At each tick, for each population X,

        h_X = norm_X(Σ_Y sign_Y · W_XY r_Y + u_X) + noise
        r_X ← r_X + (Δt/τ_X)(ReLU(h_X) − r_X)

    where every W is non-negative, and u is the external input. Override `update` to change the
    neuron. The options that you leave as None are the recipe's in `tide_jax.train`. In a model of
    your own they have the values in brackets.

    Attributes:
        populations: The `Population`s. Vectors over neurons follow their order.
        connections: For each pair (target, source), the probability that a connection exists, or a
            matrix (target neuron, source neuron). A pair that is left out has no connections. A
            matrix of booleans says which exist, and one of numbers also gives their first weights.
        wiring: `Dense`, `Grid`, `Graph` or a `Wiring` of your own (dense).
        dt: The Euler step Δt, which must not exceed any τ (1).
        norm: Whether each population's currents are divided by their root mean square (no).
        noise: The noise σ. A current gets √(2τ/Δt)·σ, so a lone neuron varies by about σ (0).
        radius: Start with inhibition balancing excitation, at about this spectral radius. Weights
            that you give are all scaled by one factor to reach it. With 0 they stay as they are,
            and the others start uniform (0).
        self_connections: Whether a drawn connection may lead from a neuron to itself (yes).
        dale: Whether `bounds` keeps the weights non-negative (yes).

    Examples:
        >>> import jax
        >>> populations = [Population("E", 8, +1), Population("PV", 2, -1, readout=False)]
        >>> circuit = Circuit(populations, {("E", "E"): 0.5, ("PV", "E"): 1, ("E", "PV"): 1})
        >>> inputs = jnp.ones((4, 30, 3))  # (batch, tick, feature)
        >>> variables = circuit.init(jax.random.key(0), inputs)
        >>> circuit.apply(variables, inputs).shape
        (4, 30, 10)
    """

    populations: Sequence[Population]
    connections: Mapping[Pair, Any]
    wiring: Wiring | None = None
    dt: float | None = None
    norm: bool | None = None
    noise: float | None = None
    radius: float | None = None
    self_connections: bool | None = None
    dale: bool | None = None

    def __post_init__(self) -> None:
        populations = tuple(self.populations) if isinstance(self.populations, Sequence) else ()
        known = self.connections
        if not (isinstance(known, Connections) and known.neurons.populations == populations):
            known = Connections(Neurons(populations), known)
        object.__setattr__(self, "populations", populations)
        object.__setattr__(self, "connections", known)
        _check_options(self)
        super().__post_init__()

    def setup(self) -> None:
        _check_step(self.populations, self.step_size)
        is_new = self.is_initializing() and not self.has_variable("params", self._layout.names[0])
        first, mask = self._draw() if is_new else ({}, None)
        for name in self._layout.names:
            self.variable("params", name, first.get, name)
        if self.is_masked:
            self.variable("constants", "mask", lambda: mask)
        if self.norm:
            self.variable("params", "scale", jnp.ones, self.neurons.size, jnp.float32)

    def __call__(self, inputs: Array, sites: Any = None, key: PRNGKeyArray | None = None) -> Array:
        """Run from rest, with a new input at each tick.

        Args:
            inputs: (batch, tick, site..., feature).
            sites: What the wiring needs to know of this batch, such as a graph's links.
            key: The random key of the noise. Without one there is none.

        Returns:
            The rates after each tick, (batch, tick, site..., neuron).
        """
        if jnp.ndim(inputs) != 3 + (axes := self.wired.site_axes):
            raise TideError(
                f"This circuit takes inputs of the shape (batch, tick, {'site, ' * axes}feature), "
                f"not {jnp.shape(inputs)}."
            )
        currents = self.drive(inputs).swapaxes(0, 1)

        def step(_: None, rates: Array, tick: Tick) -> tuple[Array, Array]:
            noise = self.draw_noise(key, tick.now, rates.shape)
            rates, _currents = self.step(rates, tick.given, sites, extra=noise)
            return rates, rates

        rest = jnp.zeros_like(currents[0])
        return rollout(step, None, rest, len(currents), given=currents).outputs.swapaxes(0, 1)

    @nn.compact
    def drive(self, inputs: Array, *, bias: bool = True) -> Array:
        """Return the external currents u, (..., neuron), through the learned weights `w_in`.

        Args:
            inputs: (..., feature). They reach only the populations that have `input`.
            bias: Whether to add a learned baseline current, which every neuron gets.
        """
        size = self.neurons.size
        weights = self.param("w_in", fan_in_uniform, (inputs.shape[-1], size), jnp.float32)
        currents = inputs @ self.receive(weights)
        if bias:
            baseline = self.param("bias", nn.initializers.zeros, (size,), jnp.float32)
            currents += _along(baseline, currents)
        return currents

    def step(
        self,
        rates: Array,
        inputs: Array,
        sites: Any = None,
        *,
        extra: Array | None = None,
        intervention: Intervention | None = None,
    ) -> tuple[Array, Array]:
        """Run one tick.

        Args:
            rates: The rates before it, (batch, site..., neuron). At rest they are 0.
            inputs: The external currents u, in the same shape, as `drive` gives them.
            sites: What the wiring needs to know of this batch, such as a graph's links.
            extra: Currents that are added after the norm, such as noise.
            intervention: What to silence, drive or cut.

        Returns:
            The new rates, and the total currents h.
        """
        kernel, neurons = self.kernel(), self.neurons
        if intervention is not None and intervention.pathways is not None:
            kernel *= _along(by_neuron(intervention.pathways.T, neurons), kernel)
        currents = self.wired.gather(kernel, rates, sites) + inputs
        if self.norm:
            currents = jnp.concatenate(list(map(rms_normalise, neurons.split(currents))), -1)
            currents = scaled(currents, self.get_variable("params", "scale"))
        if extra is not None:
            currents += extra
        if intervention is not None:
            currents += _along(intervention.drive, currents)
        rates = self.update(rates, currents)
        if intervention is not None:
            rates *= _along(intervention.gain, rates)
        return self._at_sites(rates, sites), currents

    def update(self, rates: Array, currents: Array) -> Array:
        """Return the next rates: r + (Δt/τ)(ReLU(h) − r). Override this for another neuron.

        Args:
            rates: r, (batch, site..., neuron).
            currents: h, in the same shape.
        """
        share = _along(self.share.astype(rates.dtype), rates)
        # As a mean of two non-negative terms, no rounding can make a rate negative.
        return rates * (1 - share) + nn.relu(currents) * share

    def advance(
        self,
        rates: Array,
        inputs: Array,
        ticks: Any,
        sites: Any = None,
        key: PRNGKeyArray | None = None,
    ) -> Array:
        """Run many ticks under a constant input, and return the last rates.

        Args:
            rates: The rates before the first tick, (batch, site..., neuron).
            inputs: The external currents u, in the same shape.
            ticks: How many. Only a Python integer gives a gradient.
            sites: What the wiring needs to know of this batch, such as a graph's links.
            key: The random key of the noise. Without one there is none.
        """
        if self.is_standard:
            scale = self.get_variable("params", "scale") if self.norm else None
            standard = StandardStep(self.kernel(), scale, self.share, self.deviation, self.neurons)
            fast = self.wired.fast_ticks(standard, rates, inputs, ticks, sites, key)
            if fast is not None:
                return fast

        def step(_: None, rates: Array, tick: Tick) -> tuple[Array, None]:
            noise = self.draw_noise(key, tick.now, rates.shape)
            return self.step(rates, inputs, sites, extra=noise)[0], None

        return rollout(step, None, self._at_sites(rates, sites), ticks).state

    def kernel(self) -> Array:
        """Return the signed weights as the wiring takes them, (tap..., source, target)."""
        return self._layout.signed(self.constrained(self.variables))

    def weights(self) -> Array:
        """Return the signed weights in the field's usual order, (tap..., target, source)."""
        return self.kernel().mT

    @nn.nowrap
    def receive(self, x: Array) -> Array:
        """Put 0 in place of the neurons that the input does not reach.

        Args:
            x: Currents or weights, (..., neuron).
        """
        reached = self.neurons.each("input")
        return x if reached.all() else jnp.where(_along(reached, x), x, 0)

    @nn.nowrap
    def read(self, rates: Array) -> Array:
        """Keep the neurons of the populations that have `readout`.

        Args:
            rates: (..., neuron).
        """
        return self.neurons.take(rates, readout=True)

    @nn.nowrap
    def draw_noise(
        self, key: PRNGKeyArray | None, tick: ArrayLike, shape: tuple[int, ...]
    ) -> Array | None:
        """Return one tick's noise on the currents, or None if there is none.

        Args:
            key: The same for all ticks of a run; None for no noise.
            tick: The tick, counted from 0.
            shape: That of the rates.
        """
        if key is None or not self.noise:
            return None
        noise = self.wired.noise(key, tick, shape)
        return noise * _along(self.deviation, noise)

    @nn.nowrap
    def bounds(self) -> dict[str, tuple[float | None, float | None]]:
        """Return the ranges that keep Dale's principle, as `tide_jax.optim.project` takes them."""
        pattern = self._layout.pattern
        return {} if self.dale is False else dict.fromkeys((pattern, f"*/{pattern}"), (0.0, None))

    @nn.nowrap
    def constrained(self, variables: Mapping[str, Any]) -> dict[str, Any]:
        """Return the circuit's parameters with the weights of absent connections at 0.

        Args:
            variables: The circuit's own part of each collection.
        """
        params, layout = dict(variables["params"]), self._layout
        if not self.is_masked:
            return params
        masks = layout.pack(layout.turn(variables["constants"]["mask"]))
        return params | {
            name: jnp.where(_along(mask, params[name]), params[name], 0)
            for name, mask in masks.items()
        }

    @nn.nowrap
    def thinned(
        self, variables: Mapping[str, Any], wanted: np.ndarray, *, rescale: bool
    ) -> dict[str, Any]:
        """Return the variables of a circuit that `is_masked`, with fewer connections.

        Args:
            variables: The circuit's own part of each collection.
            wanted: Which connections may stay, (target, source).
            rescale: Strengthen the rest, so that weights which are as drawn keep their `radius`.
        """
        layout, known, parts = self._layout, self._connections, self.neurons.slices.values()
        mask = layout.turn(layout.turn(variables["constants"]["mask"]) & wanted.T)
        constants = {**variables["constants"], "mask": mask}
        params = self.constrained({**variables, "constants": constants})
        if rescale and self.radius:
            left = np.array([[wanted[x, y].mean() for y in parts] for x in parts])
            given = math.prod(self.wired.taps), self.radius
            now, before = (known.first_scales(known.shares * x, *given) for x in (left, 1))
            factors = layout.pack(by_neuron((now / before).T.astype(np.float32), self.neurons))
            params |= {name: params[name] * _along(x, params[name]) for name, x in factors.items()}
        return {"params": params, "constants": constants}

    @nn.nowrap
    def blocks(self, params: Params) -> dict[str, Array]:
        """Return the paper's `w_ee`, `w_ei`, `w_ie` and `w_ii`, as (source, target) without signs.

        E stands for all excitatory neurons, and I for all inhibitory ones. Taps are summed.

        Args:
            params: The circuit's own parameters.
        """
        return self._layout.blocks(params)

    @nn.nowrap
    def bare(self) -> Self:
        """Return the circuit with no norm and with all sites alike. It takes the same variables."""
        wiring = Uniform(self.wired) if self.wired.site_axes else self.wired
        return self.clone(wiring=wiring, norm=False)

    @nn.nowrap
    def to_json(self) -> str:
        """Return the text that a config's `model.circuit` holds. It has no learned weights."""
        return description.to_json(self, Circuit)

    @property
    def neurons(self) -> Neurons:
        """Where each population lies in a vector of rates, with each neuron's sign and τ."""
        return self._connections.neurons

    @property
    def wired(self) -> Wiring:
        """The wiring, which is dense if none was given."""
        return self.wiring or Dense()

    @property
    def step_size(self) -> float:
        """Δt, which is 1 if none was given."""
        return self.dt or 1.0

    @property
    def share(self) -> np.ndarray:
        """Δt/τ of each neuron."""
        return self.step_size / self.neurons.each("tau")

    @property
    def deviation(self) -> np.ndarray:
        """The standard deviation of the noise on each neuron's current."""
        return ((self.noise or 0) * np.sqrt(2 / self.share)).astype(np.float32)

    @property
    def is_masked(self) -> bool:
        """Whether some connections may be absent. The collection "constants" then has a mask."""
        return self._connections.is_partial or self.self_connections is False

    @property
    def is_standard(self) -> bool:
        """Whether the step is that of the formula above, and no subclass has changed it."""
        return all(getattr(type(self), x) is getattr(Circuit, x) for x in ("step", "update"))

    @property
    def _connections(self) -> Connections:
        return cast(Connections, self.connections)

    @property
    def _layout(self) -> Whole:
        return layout_of(self.neurons, self.wired.taps)

    @nn.nowrap
    def _at_sites(self, rates: Array, sites: Any) -> Array:
        present = self.wired.present(self.neurons, sites)
        return rates if present is None else jnp.where(present, rates, 0)

    @nn.nowrap
    def _draw(self) -> tuple[dict[str, Array], Array | None]:
        """Return the first parameters, and the mask as it is stored."""
        layout, known = self._layout, self._connections
        keys = layout.keys(lambda: self.make_rng("params"))
        sizes = known.draw_weights(keys, self.wired.taps, self.radius or 0)
        if not self.is_masked:
            return layout.pack(sizes), None
        mask = known.draw_mask(self.make_rng("params"), self.self_connections is not False).T
        return layout.pack(jnp.where(_along(mask, sizes), sizes, 0)), layout.turn(mask)


def _along(values: Any, like: Any) -> Any:
    """Give `values` leading axes of one, so that it has as many axes as `like`."""
    return values.reshape((1,) * (like.ndim - values.ndim) + values.shape)


def _check_options(circuit: Circuit) -> None:
    if not isinstance(circuit.wiring, Wiring | None):
        raise TideError(f"A wiring is an object such as Grid() or Graph(), not {circuit.wiring!r}.")
    circuit.wired.present(circuit.neurons, None)  # A wiring may name populations.
    for name in ("dt", "noise", "radius"):
        value = getattr(circuit, name)
        is_number = isinstance(value, numbers.Real) and 0 <= float(value) < math.inf
        if value is not None and not (is_number and (value or name != "dt")):
            least = "above 0" if name == "dt" else "from 0 on"
            raise TideError(f"A circuit's {name} must be a number {least}, not {value!r}.")
    if circuit.dt is not None:
        _check_step(circuit.populations, circuit.dt)


def _check_step(populations: Sequence[Population], dt: float) -> None:
    quickest = min(populations, key=lambda x: x.tau)
    if dt > quickest.tau:
        raise TideError(
            f"The step dt={dt:g} exceeds the tau of {quickest.name}, {quickest.tau:g}, so rates "
            "would turn negative. Lower dt, or raise that tau."
        )
