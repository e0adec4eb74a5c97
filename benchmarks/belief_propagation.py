"""Belief propagation in the search's own loop: the same graph, evidence, restarts and check.

python -m benchmarks.belief_propagation FILE.npz --sets hardest11 [--choosing --grid]

A tick is one round of messages. Each constraint tells a candidate −log Σ exp of what its other
candidates say. Messages are damped, and scaled down, without which they saturate.
"""

import argparse
import functools
import itertools
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.sudoku_scores import puzzles_of, shares
from tide_jax.tasks.sudoku import as_problem, rules

SETTINGS = {"damping": 0.3, "scale": 0.65, "step": 0.15, "heat": 0.8, "restart": 200}
GRID = {"damping": (0.3, 0.6), "scale": (0.5, 0.65, 0.8), "step": (0.15, 0.6), "heat": (0.4, 0.8)}
_EVERY, _FIRST = 10, 20


@functools.partial(jax.jit, static_argnums=3)
def search(is_open: jax.Array, key: jax.Array, settings: dict[str, float], most: int) -> jax.Array:
    """Return the tick at which the open candidates, (729,), have a cover, or else infinity."""
    members = rules().graph()[2][:, 0].reshape(324, 9)
    own = np.argsort(members.ravel(), kind="stable").reshape(729, 4)
    is_live = is_open[members]

    def beliefs(messages: jax.Array, z: jax.Array) -> jax.Array:
        return z + settings["scale"] * messages.ravel()[own].sum(1)

    def round_of_messages(messages: jax.Array, z: jax.Array) -> jax.Array:
        odds = is_live * jnp.exp((beliefs(messages, z)[members] - messages).clip(-15, 15))
        new = -jnp.log((odds @ (1 - np.eye(9, dtype="f"))).clip(1e-7))
        return new + settings["damping"] * (messages - new)

    def look(carry: Any) -> Any:
        now, messages, z, _ = carry
        messages = jax.lax.fori_loop(0, _EVERY, lambda _, x: round_of_messages(x, z), messages)
        now, odds = now + _EVERY, beliefs(messages, z)
        solved = ((is_live & (odds > 0)[members]).sum(1) == is_live.any(1)).all()
        noise = settings["heat"] * jax.random.normal(jax.random.fold_in(key, now), z.shape)
        more = settings["step"] * (jax.nn.sigmoid(odds) - 0.5) + settings["step"] ** 0.5 * noise
        goes_on = (since := now % settings["restart"]) > 0
        return now, messages * goes_on, (z + more * (since >= _FIRST)) * goes_on, solved

    first = 0, jnp.zeros((324, 9)), jnp.zeros(729), False
    now, *_, solved = jax.lax.while_loop(lambda x: (x[0] < most) & ~x[3], look, first)
    return jnp.where(solved, now, jnp.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--sets", nargs="+", default=["rrn17", "top1465", "hardest11"])
    parser.add_argument("--choosing", action="store_true")
    parser.add_argument("--grid", action="store_true", help="try each of GRID's settings")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--ticks", type=int, default=10_000)
    parser.add_argument(
        "--restart", type=int, default=SETTINGS["restart"], help="after these ticks"
    )
    args = parser.parse_args()
    chosen = SETTINGS | {"restart": args.restart}
    grid = [chosen | dict(zip(GRID, x, strict=True)) for x in itertools.product(*GRID.values())]
    for name, settings in itertools.product(args.sets, grid if args.grid else [chosen]):
        ticks = []
        for puzzle in puzzles_of(args.file, name, args.choosing)[: args.count, 0]:
            is_open = np.isin(range(729), as_problem(puzzle).graph()[0])
            ticks.append(float(search(is_open, jax.random.key(0), settings, args.ticks)))
        print(f"| {name} | {settings} | {shares(ticks, args.ticks)} |", flush=True)


if __name__ == "__main__":
    main()
