"""Time tide-jax beside the PyTorch reference, taking turns, in float32 at the paper's sizes.

    python -m benchmarks.speed [--configs mnist cifar10] [--json FILE]

It needs PyTorch. Run it on a quiet machine; it uses a GPU where there is one.
"""

import argparse
import json
import statistics
from pathlib import Path
from typing import Any

from benchmarks.contenders import TASKS, VARIANTS, Contender
from tide_jax.config import load_config


def race(name: str, task: str, rounds: int, calls: int, ideal: float) -> list[dict[str, Any]]:
    """Return a row for each variant. `ideal` is the seconds of a call at the matmul rate."""
    config = load_config(name)
    contenders = {variant: Contender(variant, task, config) for variant in VARIANTS}
    times: dict[str, list[float]] = {variant: [] for variant in VARIANTS}
    for _ in range(rounds):
        for variant, contender in contenders.items():
            contender.seconds()  # A pause leaves caches cold, and memory reclaimed by the host.
            times[variant] += [contender.seconds() for _ in range(calls)]
    medians = {variant: statistics.median(seconds) for variant, seconds in times.items()}
    baseline = min(median for variant, median in medians.items() if variant != "jax")
    return [
        {
            "config": name,
            "task": task,
            "variant": variant,
            "device": contender.device,
            "median_seconds": medians[variant],
            "seconds": times[variant],
            "speedup": baseline / medians[variant],
            "compile_seconds": max(contender.first_seconds - medians[variant], 0),
            "peak_bytes": contender.finish(),
            "matmul_share": ideal / medians[variant],
        }
        for variant, contender in contenders.items()
    ]


def main() -> None:
    # Not at the top: every contender's process imports this file, and must not get both frameworks.
    from benchmarks.arithmetic import matmul_rate, model_flops

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--configs", nargs="+", default=["mnist", "cifar10"])
    parser.add_argument("--tasks", nargs="+", default=TASKS, choices=TASKS)
    parser.add_argument("--rounds", type=int, default=3, help="turns of each variant")
    parser.add_argument("--calls", type=int, default=3, help="timed calls in a turn")
    parser.add_argument("--json", type=Path, default=Path("runs/speed.json"))
    args = parser.parse_args()

    rate, rows = matmul_rate(), []
    print(f"Matrix product: {rate / 1e9:.0f} GFLOP/s\n")
    print(
        "| Model | Task | Variant | Median s (range) | Speed-up | Compile s | Peak GB | Of matmul |"
    )
    print("|---" * 8 + "|")
    for name in args.configs:
        for task in args.tasks:
            ideal = model_flops(load_config(name), task) / rate
            for row in race(name, task, args.rounds, args.calls, ideal):
                rows.append(row)
                print(
                    f"| {name} | {task} | {row['variant']} | {row['median_seconds']:.3f} "
                    f"({min(row['seconds']):.3f}–{max(row['seconds']):.3f}) "
                    f"| {row['speedup']:.2f} | {row['compile_seconds']:.0f} "
                    f"| {row['peak_bytes'] / 1e9:.2f} | {row['matmul_share']:.0%} |",
                    flush=True,
                )
    args.json.parent.mkdir(parents=True, exist_ok=True)
    args.json.write_text(json.dumps({"matmul_flops_per_second": rate, "rows": rows}, indent=1))


if __name__ == "__main__":
    main()
