"""The recurrent core: one tick, and the scan over ticks. It knows only tokens."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax.linen import kw_only_dataclasses
from jaxtyping import Array, Bool, Float

from tide_jax.config.model import ModelConfig
from tide_jax.models.attention import CrossAttention
from tide_jax.models.base import Context, Focus, Output
from tide_jax.models.layers import uniform
from tide_jax.models.neuron_models import Activity, Window, slide
from tide_jax.models.padding import unpack
from tide_jax.models.synchrony import Sums
from tide_jax.models.tide.circuit import Circuit, draw_noise, euler_step, populations
from tide_jax.models.tide.head import Head
from tide_jax.models.tide.history import History
from tide_jax.models.tide.latent import Latent
from tide_jax.models.tide.lateral import LateralInhibition
from tide_jax.models.tide.memory import Memory, Store
from tide_jax.models.unroll import dropout_mask, read_out, unroll_over


class State(NamedTuple):
    """All that one tick hands to the next. A part that is switched off holds None."""

    rates: Activity
    window: Window | None
    sums: Sums | None
    latent: Float[Array, "batch latent"] | None
    store: Store | None


class Intervention(NamedTuple):
    """An experimenter's hand on one tick. Neurons are numbered excitatory first."""

    drive: Float[Array, "neurons"]
    """Added to the currents h."""
    gain: Float[Array, "neurons"]
    """Multiplies the rates after the Euler step; 0 silences a neuron."""
    stream_gains: Float[Array, "3"]
    """Multiply z_EE, z_EI and z_II."""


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
        self.circuit = Circuit(config)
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
        sizes = {"e": self.config.n_excitatory, "i": self.config.n_inhibitory}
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
            sums, _, latent = self.synchronisation(Sums.empty(batch, sum(config.pairs)), rates)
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
            intervention: What to silence or drive in this tick.
            keep: The attention's dropout mask, (batch, head, token); None keeps all.
            noise: Is added to the currents, (batch, neuron).
            train: Whether a persistent memory is written.

        Returns:
            The next state, and the tick's activity by name.
        """
        config, activity = self.config, {}
        if config.input == "attention":
            assert state.latent is not None
            drive, activity["attention"] = self.attention(state.latent, tokens, keep)
        else:
            given, _ = unpack(tokens)
            drive = given.reshape(given.shape[0], given.shape[1] * given.shape[2])

        inputs, currents = self.circuit(state.rates, drive)
        if state.window is not None:
            currents += self.history(state.window)
        if noise is not None:
            currents += noise
        if intervention:
            currents += intervention.drive[None]
        rates = euler_step(state.rates, currents, config)
        if intervention:
            rates *= intervention.gain[None]

        excitatory, inhibitory = populations(rates, config)
        mean_e, mean_i = excitatory.mean(-1), inhibitory.mean(-1)
        ratio = mean_e / (mean_i + 1e-8)
        if config.lateral_steps:
            silenced = populations(intervention.gain == 0, config)[0] if intervention else None
            excitatory, activity["lateral_rounds"] = self.lateral.settle(excitatory, silenced)
            rates = jnp.concatenate([excitatory, inhibitory], -1)
        window = None if state.window is None else slide(state.window, rates)
        activity |= {"inputs": inputs, "currents": currents, "rates": rates}
        activity |= {"mean_e": mean_e, "mean_i": mean_i, "ratio": ratio}

        sums, latent, store = state.sums, state.latent, state.store
        if sums:
            stream_gains = intervention.stream_gains if intervention else None
            sums, synchrony, latent = self.synchronisation(sums, rates, stream_gains)
            activity |= {"synchrony": synchrony, "latent": latent}
        if store:
            store, gate, surprise = self.memory(store, activity["latent"], ratio, train=train)
            activity |= {"memory": store.content, "memory_gate": gate, "surprise": surprise}
        return State(rates, window, sums, latent, store), activity

    def tick(
        self,
        tokens: Context,
        state: State,
        intervention: Intervention | None = None,
        noise: Activity | None = None,
    ) -> tuple[State, Float[Array, "batch classes"], dict[str, Array]]:
        """Run one tick in evaluation mode.

        Args:
            tokens: (batch, token, feature), or `Padded` tokens.
            state: The state after the tick before.
            intervention: What to silence or drive in this tick.
            noise: Is added to the currents, (batch, neuron).

        Returns:
            The next state, the logits as (batch, class), and the tick's activity by name.
        """
        state, activity = self.advance(tokens, state, intervention, noise=noise)
        return state, self.head(*self._read(activity)), activity

    @nn.nowrap
    def _read(self, activity: dict[str, Array]) -> tuple[Array, Array | None]:
        """Return what the head reads."""
        if self.config.readout == "rates":
            return populations(activity["rates"], self.config)[0], None
        return activity["latent"], activity.get("memory")

    def __call__(self, tokens: Context, *, train: bool, focus: Focus | None = None) -> Output:
        """Run all ticks.

        Args:
            tokens: (batch, token, feature), or `Padded` tokens. With an axis of ticks after the
                batch's, each tick has its own.
            train: Use dropout and noise, and update a persistent memory.
            focus: As for `Classifier`.

        Returns:
            The logits as (tick, batch, class), with each tick's activity as the summary.
        """
        config, (batch, *ticks, count, _) = self.config, unpack(tokens)[0].shape
        masks = dropout_mask(self, train, (batch, config.heads, count))
        noisy = train and config.noise
        noise = draw_noise(self.make_rng("dropout"), batch, config) if noisy else None
        state, activity = unroll_over(
            self,
            lambda core, seen, state, x: core.advance(
                seen, state, None, x[0], noise=x[1], train=train
            ),
            tokens,
            self.start(tokens),
            (masks, noise),
            per_tick=bool(ticks),
        )
        if train and config.memory == "persistent" and not self.is_initializing():
            self.kept.value = jax.lax.stop_gradient(jnp.stack([rows[0] for rows in state.store]))
        keep = dropout_mask(self, train, (batch, config.d_head))
        logits = read_out(self.head, (*self._read(activity), keep), focus)
        return Output(logits, activity)
