"""The searching circuit as one would write it for Sudoku alone, in PyTorch or in JAX.

Candidates are (puzzle, row, column, digit, neuron), so a constraint's sum is a sum over an axis.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Rates = tuple[Any, Any]
"""Of the candidates, and of the constraints as (puzzle, 4, 9, 9, neuron)."""


def weights_of(circuit: Any) -> dict[str, np.ndarray]:
    """Return the blocks of a bound `Search` circuit's signed weights, and its other constants."""
    kernel, own = np.asarray(circuit.kernel()), circuit.neurons.slices["I"].stop
    c, r, scale = slice(own), slice(own, None), np.asarray(circuit.variables["params"]["scale"])
    blocks = {"cc": kernel[0, c, c], "rr": kernel[0, r, r], "cr": kernel[1, c, r]}
    return blocks | {"rc": kernel[2, r, c], "c": scale[c], "r": scale[r]}


def ticker(circuit: Any, xp: Any) -> Callable[[dict[str, Any], Rates, Rates], Rates]:
    """Return the tick, from (weights, rates, inputs) to rates. `xp` is torch or jax.numpy."""
    populations = circuit.populations

    def step(h: Any, r: Any, scale: Any, e: Any, i: Any) -> Any:
        parts = []
        for part, population in ((slice(e.size), e), (slice(e.size, None), i)):
            x = h[..., part]
            x = x * ((x * x).mean(-1)[..., None] + 1e-6) ** -0.5 * scale[part]
            parts.append(r[..., part] + (x * (x > 0) - r[..., part]) / population.tau)
        return xp.concatenate(parts, -1)

    def tick(w: dict[str, Any], rates: Rates, inputs: Rates) -> Rates:
        c, r = rates
        boxes = c.reshape(len(c), 3, 3, 3, 3, 9, -1).sum((2, 4)).reshape(len(c), 9, 9, -1)
        heard, sent = xp.stack([c.sum(3), c.sum(2), c.sum(1), boxes], 1), r @ w["rc"]
        lines = sent[:, 0, :, :, None] + sent[:, 1, :, None] + sent[:, 2, None]
        told = lines.reshape(len(c), 3, 3, 3, 3, 9, -1) + sent[:, 3].reshape(
            len(c), 3, 1, 3, 1, 9, -1
        )
        return (
            step(c @ w["cc"] + told.reshape(c.shape) + inputs[0], c, w["c"], *populations[:2]),
            step(r @ w["rr"] + heard @ w["cr"] + inputs[1], r, w["r"], *populations[2:]),
        )

    return tick


def split(x: Any, circuit: Any) -> Rates:
    """Turn (puzzle, 729 candidates and then 324 constraints, neuron) into this layout."""
    own = circuit.neurons.slices["I"].stop
    return x[:, :729, :own].reshape(len(x), 9, 9, 9, -1), x[:, 729:, own:].reshape(
        len(x), 4, 9, 9, -1
    )


def links(circuit: Any) -> Any:
    """Return the empty grid as our circuit's `sites`, with its nodes in the order of `split`."""
    y, x, d = np.indices((9, 9, 9)).reshape(3, -1)
    owners = y * 9 + x, y * 9 + d, x * 9 + d, (y // 3 * 3 + x // 3) * 9 + d
    edges = [np.column_stack([range(729), 729 + 81 * k + each]) for k, each in enumerate(owners)]
    return circuit.wired.links(np.concatenate(edges), 1053, kinds=np.repeat([0, 1], [729, 324]))


def untrained(config: Any) -> Any:
    """Return the circuit of a config of `sudoku`, bound to its first weights."""
    import jax

    from tide_jax.models import build_model
    from tide_jax.models.variables import initial_variables
    from tide_jax.tasks.opening import open_task

    model = build_model(config, info := open_task(config.data).info)
    return model.circuit_in(initial_variables(model, info, jax.random.key(0)))


def in_torch(circuit: Any, inputs: np.ndarray) -> tuple[dict[str, Any], Callable[..., Any]]:
    """Return PyTorch's weights, and the call (lead, span, compiled) → the candidates' rates."""
    import functools

    import torch

    w = {name: torch.tensor(x, requires_grad=True) for name, x in weights_of(circuit).items()}
    given = tuple(x.contiguous() for x in split(torch.tensor(inputs), circuit))
    plain = ticker(circuit, torch)
    fast = functools.cache(lambda: torch.compile(plain, dynamic=False))

    def call(lead: int, span: int, compiled: bool) -> Any:
        tick = fast() if compiled else plain
        rates: Any = tuple(map(torch.zeros_like, given))
        with torch.no_grad():
            for _ in range(lead):
                rates = tick(w, rates, given)
        rates = tuple(x.requires_grad_(span > 0) for x in rates)
        for _ in range(span):
            rates = tick(w, rates, given)
        return rates[0]

    return w, call
