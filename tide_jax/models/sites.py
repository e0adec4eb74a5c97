"""What the models with a circuit at every site share: their ticks, and how they are trained.

A site is a pixel, a step of a sequence or a node of a graph. All sites share their weights, and
nothing depends on how many there are, or on the count of ticks.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree

from tide_jax.circuit import Intervention
from tide_jax.circuit.populations import ACTIVE_RATE
from tide_jax.config.loss import LossConfig
from tide_jax.models.base import Focus, Inputs, Output, Penalty, Pooling, Scalar, Settling
from tide_jax.models.circuits import CircuitModel
from tide_jax.models.tide import losses
from tide_jax.models.unroll import has_own_tick
from tide_jax.rollout import Tick, rollout
from tide_jax.targets import Classes, Target, is_graded

Rates = Float[Array, "batch *sites neurons"]
TickLogits = Float[Array, "batch classes"]


class State(NamedTuple):
    """All that one tick hands to the next."""

    rates: Rates


class SiteModel(CircuitModel):
    """A circuit at every site, under an input that stays the same.

    A subclass sets `circuit` and `classifier` in `setup`, and has `start` and `present_sites`. Its
    context is a pair of the external currents and the circuit's `sites`.

    In training a call goes on from the state in the collection "pool", if there is one, and leaves
    its last state there. It returns the logits of the ticks that are graded.
    """

    circuit_path = ()
    muon_takes_bounded = True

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

    def __call__(self, inputs: Inputs, *, train: bool, focus: Focus | None = None) -> Output:
        drive, state = self.start(inputs)
        if self.is_initializing():  # The variables must exist before a loop reads them.
            self.tick(drive, state)
        if train:
            return self._train(drive, state)
        ran = rollout(lambda drive, state, _: self.leap(drive, state, 1), drive, state, self.ticks)
        return Output(ran.outputs, self._summary(ran.state.rates, drive))

    def tick(
        self,
        context: PyTree,
        state: PyTree,
        intervention: Intervention | None = None,
        noise: Rates | None = None,
    ) -> tuple[PyTree, TickLogits, dict[str, Array]]:
        inputs = self._currents(context, state)
        rates, currents = self.circuit.step(
            state.rates, inputs, context[1], extra=noise, intervention=intervention
        )
        activity = {"inputs": inputs, "currents": currents, "rates": rates}
        return state._replace(rates=rates), self._logits(context, rates), activity

    def leap(
        self, context: PyTree, state: PyTree, ticks: Any, key: PRNGKeyArray | None = None
    ) -> tuple[PyTree, TickLogits]:
        return self._leap(context, state, ticks, key)

    def read(self, rates: Rates) -> TickLogits:
        """Read the logits, which are linear in the rates of the populations that are read out.

        Args:
            rates: (batch, site..., neuron).

        Returns:
            The logits of all sites in a row, (batch, sites × `width`).
        """
        neurons, width = self.circuit.neurons, self.encoding.width
        kernel, bias = self.classifier(int(neurons.each("readout").sum()), width)
        # Weights of 0 for the other neurons spare a copy of the rates.
        unread = jnp.zeros((width, neurons.size - len(kernel)), kernel.dtype)
        kernel = neurons.merge("readout", {True: kernel.T, False: unread}).T
        return jax.lax.collapse(rates @ kernel + jnp.expand_dims(bias, range(rates.ndim - 1)), 1)

    def _currents(self, drive: PyTree, state: PyTree) -> Rates:
        return drive[0]

    def _logits(self, drive: PyTree, rates: Rates) -> TickLogits:
        return self.read(rates)

    def _leap(self, drive: PyTree, state: PyTree, ticks: Any, key: Any) -> tuple[PyTree, Array]:
        if not has_own_tick(self):
            state = self._skip(drive, state, ticks, key)
            return state, self._logits(drive, state.rates)
        state = self._skip(drive, state, ticks - 1, key)
        noise = self.circuit.draw_noise(key, ticks - 1, state.rates.shape)
        return self._tick_with(drive, state, noise)[:2]

    def _skip(self, drive: PyTree, state: PyTree, ticks: Any, key: PRNGKeyArray | None) -> PyTree:
        """Return the state after so many ticks."""
        if not has_own_tick(self):
            inputs = self._currents(drive, state)
            return state._replace(
                rates=self.circuit.advance(state.rates, inputs, ticks, drive[1], key)
            )

        def step(drive: PyTree, state: PyTree, tick: Tick) -> tuple[PyTree, None]:
            noise = self.circuit.draw_noise(key, tick.now, state.rates.shape)
            return self._tick_with(drive, state, noise)[0], None

        return rollout(step, drive, state, ticks).state

    def _tick_with(self, drive: PyTree, state: PyTree, noise: Rates | None) -> PyTree:
        return self.tick(drive, state) if noise is None else self.tick(drive, state, noise=noise)

    def _train(self, drive: PyTree, state: PyTree) -> Output:
        options, graded = self.config.sheet, self.config.sheet.graded_ticks
        first, second, *keys = jax.random.split(self.make_rng("dropout"), 2 + len(graded))
        is_pooled = self.has_variable("pool", "state")
        if is_pooled:
            is_fresh: Array = self.get_variable("pool", "is_fresh")
            pooled = type(state)(**self.get_variable("pool", "state"))
            state = jax.tree.map(lambda x, y: jax.vmap(jnp.where)(is_fresh, x, y), state, pooled)
        lead = jax.random.randint(first, (), 0, options.lead + 1, jnp.int32)
        lead *= jax.random.bernoulli(jax.random.fold_in(first, 1), options.lead_share)
        fixed = jax.lax.stop_gradient((self.variables, drive, state))
        state, logits = self.clone(parent=None).apply(*fixed, lead, second, method="_skip"), []
        for done, due, key in zip((0, *graded), graded, keys, strict=False):
            before = state
            state, latest = self._leap(drive, state, due - done, key)
            logits.append(latest)
        if is_pooled:
            self.put_variable("pool", "state", state._asdict())
            self.put_variable("pool", "ticks", lead + options.span)
            self.put_variable("pool", "logits", logits[-1])
        change = jax.lax.collapse(jnp.square(state.rates - before.rates), 1).sum(1)
        summary = self._summary(state.rates, drive) | {"change": change / state.rates.shape[-1]}
        return Output(jnp.stack(logits), summary, lead + jnp.array(graded))

    @nn.nowrap
    def _summary(self, rates: Rates, drive: PyTree) -> dict[str, Array]:
        """Return means over the sites. Padding is silent, so it adds nothing to their sums."""
        present, sites = self.present_sites(drive), tuple(range(rates.ndim - 1))
        assert present is not None
        places = present.sum().clip(1)
        mean_e, mean_i = self.blueprint.neurons.by_sign(rates.sum(sites) / places)
        active = (rates > ACTIVE_RATE).sum(sites, jnp.float32) / places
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
