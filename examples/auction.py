"""TIDE's core as a Flax layer over tokens that are not images.

Each token is a bid: who made it, and how much. The network names the highest bidder.

    python examples/auction.py
"""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jax import Array

from tide_jax.config.loss import LossConfig
from tide_jax.config.model import ModelConfig
from tide_jax.evaluation.forward import read_answers
from tide_jax.models import TIDE, TIDECore
from tide_jax.models.task import task_loss
from tide_jax.optim import project

BIDDERS, BIDS = 8, 6
CORE = ModelConfig(
    ticks=4,
    d_model=30,
    d_attn=32,
    heads=2,
    nlm_window=3,
    lateral_steps=1,
    d_sync=(32, 16, 8),
    d_mem=16,
    d_head=32,
    dropout=0.0,
)


class Auctioneer(nn.Module):
    """An embedding of the bids, then the core."""

    @nn.compact
    def __call__(self, bidders: Array, amounts: Array, *, train: bool) -> Array:
        tokens = nn.Embed(BIDDERS, 16)(bidders) * 4 + nn.Dense(16)(amounts[..., None])
        return TIDECore(CORE, BIDDERS)(tokens, train=train).logits


def draw_auctions(key: Array, count: int) -> tuple[Array, Array, Array]:
    """Return the bidders and the amounts, (count, BIDS), and each auction's winner."""
    who, how_much = jax.random.split(key)
    bidders = jax.random.randint(who, (count, BIDS), 0, BIDDERS)
    amounts = jax.random.uniform(how_much, (count, BIDS), minval=-3, maxval=3)
    return bidders, amounts, bidders[jnp.arange(count), amounts.argmax(1)]


def train(steps: int = 600) -> tuple[dict, float]:
    """Return the trained variables, and their accuracy on new auctions."""
    model = Auctioneer()
    init_key, train_key, test_key = jax.random.split(jax.random.key(0), 3)
    # The projection keeps Dale's law. Its patterns find the core's weights in any model.
    optimiser = optax.chain(
        optax.clip_by_global_norm(1.0),
        optax.adam(optax.cosine_decay_schedule(1e-2, steps)),
        project(TIDE(CORE, BIDDERS).bounds()),
    )

    @jax.jit
    def start() -> tuple[dict, optax.OptState]:
        variables = dict(model.init(init_key, *draw_auctions(init_key, 1)[:2], train=False))
        return variables, optimiser.init(variables["params"])

    @jax.jit
    def update(variables: dict, state: optax.OptState, step: int) -> tuple[dict, optax.OptState]:
        *bids, winners = draw_auctions(jax.random.fold_in(train_key, step), 64)

        def loss(params: dict) -> Array:
            logits: Any = model.apply(variables | {"params": params}, *bids, train=True)
            return task_loss(logits, winners, LossConfig(anytime=0.5)).mean()

        params = variables["params"]
        updates, state = optimiser.update(jax.grad(loss)(params), state, params)
        return variables | {"params": optax.apply_updates(params, updates)}, state

    @jax.jit
    def accuracy(variables: dict) -> Array:
        *bids, winners = draw_auctions(test_key, 2000)
        logits: Any = model.apply(variables, *bids, train=False)
        return jnp.mean(read_answers(logits).labels == winners)

    variables, state = start()
    for step in range(steps):
        variables, state = update(variables, state, step)
    return variables, float(accuracy(variables))


if __name__ == "__main__":
    print(f"The winner is named in {train()[1]:.1%} of new auctions.")
