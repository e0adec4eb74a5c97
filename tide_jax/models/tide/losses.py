"""TIDE's auxiliary loss terms."""

from collections.abc import Mapping

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int

from tide_jax.circuit import Neurons
from tide_jax.circuit.parameters import effective_weights
from tide_jax.circuit.stability import perron, top_eigenvalue
from tide_jax.config.loss import LossConfig
from tide_jax.config.model import ModelConfig
from tide_jax.models.base import Penalty, Scalar
from tide_jax.models.circuits import neurons_of

Named = Mapping[str, Array]


def curriculum(step: Int[ArrayLike, ""], config: LossConfig) -> Scalar:
    """w(step): 0 before the start, a half cosine, then 1."""
    elapsed = jnp.asarray(step, jnp.float32) - config.curriculum_start
    share = elapsed / config.curriculum_steps if config.curriculum_steps else elapsed + 1
    return (1 - jnp.cos(jnp.pi * jnp.clip(share, 0, 1))) / 2


def batch_ratio(last: Named) -> Scalar:
    """ρ over the whole batch, with the excitatory rates from before lateral inhibition."""
    return last["mean_e"].mean() / (last["mean_i"].mean() + 1e-8)


def balance_measures(neurons: Neurons, active: Array, last: Named) -> dict[str, Scalar]:
    """Return ρ, and the share of the neurons of each sign that is `active`, for training to log."""
    shares = zip(("active_e", "active_i"), neurons.by_sign(active), strict=True)
    measures = {name: jnp.mean(x) for name, x in shares if x.size}
    return ({"ratio": batch_ratio(last)} if neurons.has_both_signs else {}) | measures


def mean_over_ticks(activity: Named, name: str) -> Scalar:
    """Average an array (tick, batch), leaving out the ticks that are not marked "real"."""
    return activity[name].mean(where=activity.get("real"))


def balance(
    last: Named, model: ModelConfig, config: LossConfig, step: Int[ArrayLike, ""]
) -> Penalty:
    """The squared distance of ρ from its target, with its weight at this step."""
    imbalance = jnp.clip(batch_ratio(last) - model.target_ratio, -50, 50)
    return Penalty(curriculum(step, config) * config.ei_weight, jnp.square(imbalance))


def game_energy(circuit: Named, last: Named, neurons: Neurons) -> Scalar:
    """The populations' quadratic energies, each block reduced to one mean weight."""
    r_e, r_i = neurons.by_sign(last["rates"])
    u_e, u_i = neurons.by_sign(last["inputs"])
    w_ee, w_ii = (jnp.trace(circuit[name]) / len(circuit[name]) for name in ("w_ee", "w_ii"))
    force_e = (w_ee - 1) * r_e - circuit["w_ei"].mean() * r_i.mean(-1, keepdims=True) + u_e
    force_i = circuit["w_ie"].mean() * r_e.mean(-1, keepdims=True) - (w_ii + 1) * r_i + u_i
    energy_e = jnp.square(force_e).mean() / (2 * jnp.maximum(jnp.abs(1 - w_ee), 0.1))
    energy_i = jnp.square(force_i).mean() / (2 * jnp.maximum(jnp.abs(1 + w_ii), 0.1))
    return jnp.minimum(energy_e + energy_i, 100) / neurons.size


def game_residual(last: Named) -> Scalar:
    """The mean squared distance of the rates from a fixed point, r = ReLU(h)."""
    return jnp.minimum(jnp.square(last["rates"] - nn.relu(last["currents"])).mean(), 100)


def spectral(circuit: Named, config: LossConfig) -> Scalar:
    """The squared excess of the two Perron values over their caps."""
    loops = circuit["w_ee"], circuit["w_ii"]
    values = jnp.stack([perron(x) if x.size else jnp.zeros((), x.dtype) for x in loops])
    return jnp.square(nn.relu(values - jnp.array(config.spectral_caps, values.dtype))).sum()


def lds(circuit: Named, config: LossConfig, step: Int[ArrayLike, ""]) -> Scalar:
    """The squared excess of λ_max((W_eff + W_effᵀ)/2) over the margin."""
    weights = effective_weights(circuit)
    largest = top_eigenvalue((weights + weights.T) / 2, jax.random.key(step))
    return jnp.square(nn.relu(largest - config.lds_margin))


def penalties(
    circuit: Named,
    activity: Named,
    model: ModelConfig,
    config: LossConfig,
    step: Int[ArrayLike, ""],
) -> dict[str, Penalty]:
    """Return the terms with their weights at this step.

    `circuit` is what `Circuit.blocks` gives, and `activity` leads with the tick.
    """
    last = {name: values[-1] for name, values in activity.items()}
    fade, neurons, terms = curriculum(step, config), neurons_of(model), {}
    if neurons.has_both_signs:
        is_energy = config.game == "energy"
        game = game_energy(circuit, last, neurons) if is_energy else game_residual(last)
        terms["ei"] = balance(last, model, config, step)
        terms["game"] = Penalty(fade * config.game_weight, game)
    if "latent" in last:
        terms["sync"] = Penalty(fade * config.sync_weight, jnp.square(last["latent"]).mean())
    if "surprise" in activity:
        recall = mean_over_ticks(activity, "surprise") / last["latent"].shape[-1]
        terms["recall"] = Penalty(config.recall_weight, recall)
    if config.spectral_weight:
        terms["spectral"] = Penalty(config.spectral_weight, spectral(circuit, config))
    if config.lds_weight:
        terms["lds"] = Penalty(config.lds_weight, lds(circuit, config, step))
    return terms
