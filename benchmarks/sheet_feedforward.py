"""The sheet's feed-forward control: a residual convolutional net, on the same mazes.

python -m benchmarks.sheet_feedforward --steps 2000 --seed 0

Each layer has weights of its own, of any sign. With 16 layers a step has the arithmetic of the
sheet's, which is 12 ticks without a gradient and 12 with one. The optimiser is the sheet's too.
"""

import argparse
import itertools
from typing import Any

import flax.linen as nn
import jax
import numpy as np
import optax

from benchmarks.sheet_scores import is_solved, mazes_of
from tide_jax import ops
from tide_jax.runtime import devices
from tide_jax.tasks.sheet_tasks import SheetMazes

BATCH, WIDTH = 16, 32


class Net(nn.Module):
    """From pictures to each pixel's logit of being on the route."""

    layers: int

    @nn.compact
    def __call__(self, pictures: jax.Array) -> jax.Array:
        x, first = nn.Conv(WIDTH, (3, 3))(pictures / 127.5 - 1), nn.initializers.lecun_normal()
        for layer in range(self.layers):
            kernel = self.param(f"hidden_{layer}", first, (3, 3, WIDTH, WIDTH))
            x += ops.conv(nn.relu(nn.RMSNorm()(x)), kernel)
        return nn.Dense(1)(nn.RMSNorm()(x))[..., 0]


def direction() -> optax.GradientTransformation:
    """Return the optimiser at a learning rate of 1."""
    axes = optax.contrib.MuonDimensionNumbers((0, 1, 2), 3)
    muon = optax.contrib.scale_by_muon(
        beta=0.9, weight_dimension_numbers=lambda x: jax.tree.map(lambda _: axes, x)
    )
    parts = {
        True: optax.chain(muon, optax.scale(-0.2 * (9 * WIDTH) ** 0.5)),
        False: optax.adamw(1.0),
    }
    labels = lambda params: {name: name.startswith("hidden") for name in params}  # noqa: E731
    return optax.chain(optax.clip_by_global_norm(1.0), optax.partition(parts, labels))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lr", type=float, default=0.01)
    parser.add_argument("--layers", type=int, default=16)
    parser.add_argument("--side", type=int, default=11, help="of the training mazes")
    parser.add_argument("--sets", nargs="+", default=["own-11", "own-33", "own-61"])
    parser.add_argument("--count", type=int, default=100)
    args = parser.parse_args()
    devices.set_up(1)
    net, optimiser = Net(args.layers), direction()
    source, positions = SheetMazes(args.side).train, itertools.count()
    assert source is not None

    def batch() -> list[np.ndarray]:
        mazes = (source.training_example(args.seed, next(positions)) for _ in range(BATCH))
        return [np.stack(x) for x in zip(*mazes, strict=True)]

    def loss(params: Any, x: jax.Array, y: jax.Array) -> jax.Array:
        logits: Any = net.apply({"params": params}, x)
        return optax.sigmoid_binary_cross_entropy(logits, y > 0).mean(where=x.any(-1))

    def step(params: Any, state: Any, rate: jax.Array, x: jax.Array, y: jax.Array) -> Any:
        updates, state = optimiser.update(jax.grad(loss)(params, x, y), state, params)
        return optax.tree.add_scale(params, rate, updates), state

    params = jax.jit(net.init)(jax.random.key(args.seed), batch()[0])["params"]
    state = optimiser.init(params)
    with ops.tuning(True):
        compiled = jax.jit(step).lower(params, state, 0.0, *batch()).compile()
    for share in np.linspace(0, 1, args.steps).tolist():
        rate = args.lr * min(share / 0.05, float(1 + np.cos(np.pi * share)) / 2)
        params, state = jax.block_until_ready(compiled(params, state, rate, *batch()))
    for name in args.sets:
        mazes = mazes_of(name, args.count)
        routes = (np.asarray(jax.jit(net.apply)({"params": params}, mazes)) > 0) & mazes.any(-1)
        print(f"{name}: {sum(map(is_solved, mazes, routes))} of {len(mazes)}")


if __name__ == "__main__":
    main()
