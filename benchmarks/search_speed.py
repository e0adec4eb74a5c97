"""Time the searching circuit's ticks beside the same model in XLA and in PyTorch.

taskset -c 0 python -m benchmarks.search_speed

All run the whole graph of an empty grid, with no noise. A puzzle's clues rule out two thirds of the
candidates, which then cost our kernel nothing. Training is ten ticks with their gradient.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import torch

from benchmarks import dense_sudoku
from benchmarks.arithmetic import matmul_rate
from benchmarks.sheet_speed import median_seconds
from tide_jax import ops
from tide_jax.config import load_config
from tide_jax.runtime import devices

TICKS = 10


def calls(circuit: Any, batch: int, train: bool) -> dict[str, Callable[[], Any]]:
    """Return each way to run the ticks, having checked that they agree."""
    inputs = np.random.default_rng(0).standard_normal((batch, 1053, circuit.neurons.size), "f")
    (unbound, variables), sites = circuit.unbind(), dense_sudoku.links(circuit)
    tick, (_, by_torch) = dense_sudoku.ticker(circuit, jnp), dense_sudoku.in_torch(circuit, inputs)

    def ours(variables: Any, x: jax.Array) -> jax.Array:
        last = unbound.apply(variables, 0 * x, x, TICKS, sites, method="advance")
        return dense_sudoku.split(last, circuit)[0].mean()

    def by_xla(w: Any, x: Any) -> jax.Array:
        rest = jax.tree.map(jnp.zeros_like, x)
        return jax.lax.fori_loop(0, TICKS, lambda _, r: tick(w, r, x), rest)[0].mean()

    def in_torch(compiled: bool) -> Any:
        mean = by_torch(TICKS * (not train), TICKS * train, compiled).mean()
        if train:
            mean.backward()
        return mean.item()

    found: dict[str, Callable[[], Any]] = {}
    dense = dense_sudoku.weights_of(circuit), dense_sudoku.split(inputs, circuit)
    for name, function, given in (("ours", ours, (variables, inputs)), ("XLA", by_xla, dense)):
        with ops.tuning(True):
            call = jax.jit(jax.value_and_grad(function) if train else function).lower(*given)
        found[name] = functools.partial(call.compile(), *jax.device_put(given))
    found |= {"PyTorch": lambda: in_torch(False), "torch.compile": lambda: in_torch(True)}
    means = [jax.tree.leaves(call())[0] for call in found.values()]
    np.testing.assert_allclose(means, means[0], rtol=1e-3)
    return found


def main() -> None:
    devices.set_up(1)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # As XLA does.
    circuit = dense_sudoku.untrained(load_config("sudoku"))
    sizes = {name: x.size for name, x in dense_sudoku.weights_of(circuit).items()}
    flops = 2 * (729 * sizes["cc"] + 324 * (sizes["rr"] + sizes["cr"] + sizes["rc"]))
    print(
        f"µs for a puzzle's tick. Matrix product: {(rate := matmul_rate(1024)) / 1e9:.0f} GFLOP/s"
    )
    for batch, train in ((1, False), (8, False), (8, True)):
        each = {
            x: y / batch / TICKS
            for x, y in median_seconds(calls(circuit, batch, train), 21).items()
        }
        print(
            f"{'training' if train else 'solving'}, {batch} at once:",
            *(f"{name} {1e6 * x:.0f}," for name, x in each.items()),
            f"{flops * (3 if train else 1) / each['ours'] / rate:.0%} of matmul",
        )


if __name__ == "__main__":
    main()
