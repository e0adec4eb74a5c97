"""The recurrent core: one tick, and the scan over ticks. It knows only tokens."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax.linen import kw_only_dataclasses
from jaxtyping import Array, Bool, Float

from tide_jax.circuit import Intervention
from tide_jax.config.model import ModelConfig
from tide_jax.layers import uniform
from tide_jax.models.attention import CrossAttention
from tide_jax.models.base import Context, Focus, Output
from tide_jax.models.circuits import circuit_of
from tide_jax.models.neuron_models import Activity, Window, slide
from tide_jax.models.padding import unpack
from tide_jax.models.synchrony import Sums
from tide_jax.models.tide.head import Head
from tide_jax.models.tide.history import History
from tide_jax.models.tide.latent import Latent, streams_of
from tide_jax.models.tide.lateral import LateralInhibition
from tide_jax.models.tide.memory import Memory, Store
from tide_jax.models.unroll import dropout_mask, in_training, read_out, unroll


class State(NamedTuple):
    """All that one tick hands to the next. A part that is switched off holds None."""

    rates: Activity
    window: Window | None
    sums: Sums | None
    latent: Float[Array, "batch latent"] | None
    store: Store | None


class TIDECore(nn.Module):
    """TIDE without a backbone: a layer from tokens to logits at every tick.

    Attributes:
        config: The `model` section of a config.
        classes: The number of logits at a tick.
        on_grid: Whether the tokens are a picture's. Only `config.head_fields` needs to know.
    """

    config: ModelConfig
    classes: int
    on_grid: bool = kw_only_dataclasses.field(default=True, kw_only=True)

    def setup(self) -> None:
        config = self.config
        self.attention = CrossAttention(config, self.on_grid)
        self.circuit = circuit_of(config)
        self.history = History(config)
        self.lateral = LateralInhibition(config)
        self.synchronisation = Latent(config)
        self.memory = Memory(config)
        self.head = Head(config, self.classes)
        self.first_rates = self._first("first_rates", ())
        self.first_window = (
            self._first("first_window", (config.nlm_window,)) if config.nlm else None
        )
        if config.memory == "persistent":
            self.kept = self.variable("memory", "store", jnp.zeros, (2, config.d_mem))

    def _first(self, name: str, ages: tuple[int, ...]) -> Array:
        sizes = {x.name.lower(): x.size for x in self.circuit.populations}
        parts = [
            self.param(f"{name}_{x}", uniform(0.0, (size + sum(ages)) ** -0.5), (*ages, size))
            for x, size in sizes.items()
        ]
        return jnp.concatenate(parts, -1)

    def start(self, tokens: Context) -> State:
        """Return the state before the first tick.

        Args:
            tokens: (batch, token, feature), or `Padded` tokens.
        """
        config, batch = self.config, unpack(tokens)[0].shape[0]

        def repeated(x: Array) -> Array:
            return jnp.broadcast_to(x, (batch, *x.shape))

        rates = repeated(self.first_rates)
        window = None if self.first_window is None else repeated(self.first_window)
        sums = latent = store = None
        if config.has_synchrony:
            pairs = sum(stream.pairs for stream in streams_of(config))
            sums, _, latent = self.synchronisation(Sums.empty(batch, pairs), rates)
        if config.memory != "off":
            rows = (
                self.kept.value if config.memory == "persistent" else jnp.zeros((2, config.d_mem))
            )
            store = Store(repeated(rows[0]), repeated(rows[1]))
        return State(rates, window, sums, latent, store)

    def advance(
        self,
        tokens: Context,
        state: State,
        intervention: Intervention | None = None,
        keep: Bool[Array, "batch heads tokens"] | None = None,
        *,
        noise: Activity | None = None,
        train: bool = False,
    ) -> tuple[State, dict[str, Array]]:
        """Run one tick, up to but without the head.

        Args:
            tokens: (batch, token, feature), or `Padded` tokens.
            state: The state after the tick before.
            intervention: What to silence, drive or cut in this tick.
            keep: The attention's dropout mask, (batch, head, token); None keeps all.
            noise: Is added to the currents, (batch, neuron).
            train: Whether a persistent memory is written.

        Returns:
            The next state, and the tick's activity by name.
        """
        config, neurons, activity = self.config, self.circuit.neurons, {}
        if config.input == "attention":
            assert state.latent is not None
            drive, activity["attention"] = self.attention(state.latent, tokens, keep)
        else:
            given, _ = unpack(tokens)
            drive = given.reshape(given.shape[0], given.shape[1] * given.shape[2])

        # The attention's LayerNorm has a bias of its own.
        inputs = self.circuit.drive(drive, bias=config.input == "direct")
        extra = noise
        if state.window is not None:
            extra = self.history(state.window)
            extra = extra if noise is None else extra + noise
        rates, currents = self.circuit.step(
            state.rates, inputs, extra=extra, intervention=intervention
        )

        excitatory, inhibitory = neurons.by_sign(rates)
        if neurons.has_both_signs:
            mean_e, mean_i = excitatory.mean(-1), inhibitory.mean(-1)
            activity |= {"mean_e": mean_e, "mean_i": mean_i, "ratio": mean_e / (mean_i + 1e-8)}
        if config.lateral_steps:
            silenced = neurons.take(intervention.gain == 0, sign=1) if intervention else None
            excitatory, activity["lateral_rounds"] = self.lateral.settle(excitatory, silenced)
            rates = neurons.merge("sign", {1: excitatory, -1: inhibitory})
        window = None if state.window is None else slide(state.window, rates)
        activity |= {"inputs": inputs, "currents": currents, "rates": rates}

        sums, latent, store = state.sums, state.latent, state.store
        if sums:
            stream_gains = intervention.streams if intervention else None
            sums, synchrony, latent = self.synchronisation(sums, rates, stream_gains)
            activity |= {"synchrony": synchrony, "latent": latent}
        if store:
            store, gate, surprise = self.memory(
                store, activity["latent"], activity["ratio"], train=train
            )
            activity |= {"memory": store.content, "memory_gate": gate, "surprise": surprise}
        return State(rates, window, sums, latent, store), activity

    def tick(
        self,
        tokens: Context,
        state: State,
        intervention: Intervention | None = None,
        noise: Activity | None = None,
    ) -> tuple[State, Float[Array, "batch classes"], dict[str, Array]]:
        """Run one tick. If a subclass overrides this, calling the core runs that tick.

        Args:
            tokens: (batch, token, feature), or `Padded` tokens.
            state: The state after the tick before.
            intervention: What to silence, drive or cut in this tick.
            noise: Is added to the currents, (batch, neuron).

        Returns:
            The next state, the logits as (batch, class), and the tick's activity by name.
        """
        arguments, keep = in_training(self)
        state, activity = self.advance(tokens, state, intervention, noise=noise, **arguments)
        return state, self.head(*self._read(activity), keep), activity

    @nn.nowrap
    def _read(self, activity: dict[str, Array]) -> tuple[Array, Array | None]:
        """Return what the head reads."""
        if self.config.readout == "rates":
            return self.circuit.read(activity["rates"]), None
        return activity["latent"], activity.get("memory")

    def __call__(
        self, tokens: Context, *, train: bool, focus: Focus | None = None, owner: Any = None
    ) -> Output:
        """Run all ticks.

        Args:
            tokens: (batch, token, feature), or `Padded` tokens. With an axis of ticks after the
                batch's, each tick has its own.
            train: Use dropout and noise, and update a persistent memory.
            focus: As for `Classifier`.
            owner: The model around this core, if its `tick` is to run in place of the core's.

        Returns:
            The logits as (tick, batch, class), with each tick's activity as the summary.
        """
        config, (batch, *ticks, count, _) = self.config, unpack(tokens)[0].shape
        drops = train and config.has_synchrony
        draws = {"keep": dropout_mask(self, drops, (batch, config.heads, count))}
        if train and self.circuit.noise:
            shape = (config.ticks, batch, self.circuit.neurons.size)
            noise = jax.random.normal(self.make_rng("dropout"), shape, jnp.float32)
            draws["noise"] = noise * self.circuit.deviation[None, None]
        keep = dropout_mask(self, drops, (batch, config.d_head))
        state, activity, logits = unroll(
            owner or self,
            tokens,
            self.start(tokens),
            draws,
            keep,
            per_tick=bool(ticks),
            train=train,
        )
        if train and config.memory == "persistent" and not self.is_initializing():
            self.kept.value = jax.lax.stop_gradient(jnp.stack([rows[0] for rows in state.store]))
        if logits is None:
            logits = read_out(self.head, (*self._read(activity), keep), focus)
        return Output(logits, activity)
