"""Time the sheet beside the same model in PyTorch, and at ten times the size and the ticks.

taskset -c 0 python -m benchmarks.sheet_speed [--compile]

Times are CPU times, so run it on one core. A training pass is 12 ticks without a gradient and 12
with one, the loss, and the gradient of all weights. The optimiser's update is left out.
"""

import argparse
import functools
import statistics
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax
import torch
from torch.nn import functional

from benchmarks.torch_sheet import TorchSheet
from tide_jax import ops
from tide_jax.config import load_config, override
from tide_jax.inference.forward import Forward
from tide_jax.models import build_model
from tide_jax.models.variables import initial_variables
from tide_jax.runtime import devices
from tide_jax.runtime.memory import memory_per_device
from tide_jax.tasks.sheet_tasks import SheetMazes, marked_maze

SPAN = 12
CASES = {  # Examples, side, ticks, noise.
    "train": (8, 25, 2 * SPAN, 0.1),
    "train, no noise": (8, 25, 2 * SPAN, 0.0),
    "infer": (1, 61, 340, 0.0),
    "infer, large": (1, 201, 34, 0.0),
}


class Case:
    """An untrained sheet with some mazes, as calls that return a list of arrays."""

    def __init__(self, count: int, side: int, ticks: int, noise: float) -> None:
        changes = {"model.noise": noise, "model.sheet.patience": 0}
        config, info = override(load_config("sheet_mazes"), changes), SheetMazes(side).info
        self.model: Any = build_model(config, info)
        self.variables = initial_variables(self.model, info, jax.random.key(0))
        random, self.ticks = np.random.default_rng(0), ticks
        x, self.y = map(
            np.stack, zip(*(marked_maze(side, random) for _ in range(count)), strict=True)
        )
        self.x, self.forward = x, Forward(self.model, info, ticks=ticks)

    def ours(self, train: bool) -> Any:
        """Return the compiled call, which takes the variables and the mazes."""

        def loss(variables: Any, x: Any) -> Any:
            apply, keys = functools.partial(self.model.apply, variables), jax.random.split(key)
            drive, (rates,) = apply(self.forward.info.normalise(x), method="start")
            fixed = jax.lax.stop_gradient((variables, drive, rates))
            rates = self.model.apply(*fixed, SPAN, keys[0], method="advance")
            logits = apply(apply(drive, rates, SPAN, keys[1], method="advance"), method="read")
            by_place = logits.reshape(-1, 2), self.y.ravel()
            return optax.softmax_cross_entropy_with_integer_labels(*by_place).mean()

        def infer(variables: Any, x: Any) -> Any:
            return self.forward.run(variables, x, jax.numpy.ones(len(x), bool), None).chosen

        key = jax.random.key(0)
        with ops.tuning(True):
            call = devices.jit(jax.value_and_grad(loss) if train else infer)
            return call.lower(self.variables, self.x).compile()

    def in_torch(self, train: bool, compiled: bool) -> Callable[[], torch.Tensor]:
        """Return the same call in PyTorch."""
        params = jax.device_get(self.variables["params"])
        sheet = TorchSheet(self.model, params, np.asarray(self.forward.info.normalise(self.x)))
        y, span = torch.tensor(self.y).long().ravel(), SPAN * train
        options = {"noisy": bool(self.model.config.noise), "compiled": compiled}

        def call() -> torch.Tensor:
            with torch.set_grad_enabled(train):
                logits = sheet.logits(self.ticks - span, span, **options)
            if not train:
                return logits
            (loss := functional.cross_entropy(logits, y)).backward()
            return loss.detach()

        return call


def median_seconds(calls: dict[str, Callable[[], Any]], turns: int) -> dict[str, float]:
    """Let the calls take turns, each after an untimed one."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(turns):
        for name, call in calls.items():
            jax.block_until_ready(call())
            start = time.process_time()
            jax.block_until_ready(call())
            times[name].append(time.process_time() - start)
    return {name: statistics.median(x) for name, x in times.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compile", action="store_true", help="also time torch.compile")
    parser.add_argument("--turns", type=int, default=5)
    args = parser.parse_args()
    devices.set_up(1)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # As XLA does.

    print("Nanoseconds for a pixel and a tick")
    for name, (count, side, ticks, noise) in CASES.items():
        case, train = Case(count, side, ticks, noise), name.startswith("train")
        given = (case.variables, case.x)
        calls: dict[str, Callable[[], Any]] = {
            "ours": functools.partial(case.ours(train), *given),
            "PyTorch": case.in_torch(train, False),
        }
        if args.compile:
            calls["torch.compile"] = case.in_torch(train, True)
        if not noise and ticks < 50:  # An untrained sheet may be chaotic, so not after many ticks.
            ours, theirs = jax.tree.leaves(calls["ours"]())[0], calls["PyTorch"]().numpy()
            floor = () if train else case.x.any(-1).ravel()  # A wall's answer is known.
            np.testing.assert_allclose(ours.reshape(theirs.shape)[floor], theirs[floor], atol=1e-3)
        seconds, work = median_seconds(calls, args.turns), count * side**2 * ticks
        print(f"{name}:", ", ".join(f"{x} {1e9 * y / work:.0f}" for x, y in seconds.items()))

    print("Growth, with the memory that the compiler plans")
    for side, ticks in ((61, 340), (61, 3400), (193, 340), (611, 340)):
        case = Case(1, side, ticks, 0.0)
        call = case.ours(False)
        spent = median_seconds({"": functools.partial(call, case.variables, case.x)}, 1)[""]
        print(
            f"side {side}, {ticks} ticks: {spent:.3f} s, {1e9 * spent / side**2 / ticks:.0f} ns, "
            f"{memory_per_device(call)['total'] / 1e6:.1f} MB"
        )


if __name__ == "__main__":
    main()
