"""Time a training step with each layer of `tide_jax.ops.scan` taken away.

python -m benchmarks.scan [--configs mnist parity decision]
"""

import argparse
import functools
from typing import Any

from benchmarks.contenders import Contender, race

VARIANTS = {
    "whole": "hoisting, and the weights' gradients after the loop",
    "hoisted": "hoisting alone",
    "plain": "jax.lax.scan",
}


def use(variant: str) -> None:
    """Give this process's CPU one of the `VARIANTS` as its loop over ticks."""
    import importlib

    import jax

    from tide_jax.ops.hoisting import Body

    def hoisted(step: Any, carry: Any, xs: Any, length: int) -> Any:
        body = Body(step, carry, xs)
        return jax.lax.scan(functools.partial(body.run, body.fixed), carry, xs, length)

    module: Any = importlib.import_module("tide_jax.ops.scan")
    if variant != "whole":
        module._scan_with_late_gradients = hoisted if variant == "hoisted" else jax.lax.scan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--configs", nargs="+", default=["mnist", "parity", "decision"])
    parser.add_argument("--rounds", type=int, default=5, help="turns of each variant")
    args = parser.parse_args()
    print("| Config | Loop | Median ms (range) |\n|---|---|---|")
    for name in args.configs:
        contenders = {
            text: Contender("jax", "train", name, prepare=functools.partial(use, variant))
            for variant, text in VARIANTS.items()
        }
        for row in race(contenders, args.rounds, calls=3):
            low, median, high = min(row["seconds"]), row["median_seconds"], max(row["seconds"])
            times = f"{1e3 * median:.1f} ({1e3 * low:.1f}–{1e3 * high:.1f})"
            print(f"| {name} | {row['variant']} | {times} |", flush=True)


if __name__ == "__main__":
    main()
