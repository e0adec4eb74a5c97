"""Time tide-jax beside the PyTorch reference, taking turns, in float32 at the paper's sizes.

    python -m benchmarks.speed [--configs mnist cifar10] [--json FILE]

It needs PyTorch. Run it on a quiet machine; it uses a GPU where there is one.
"""

import argparse
import json
import statistics
import time
from pathlib import Path
from typing import Any

import torch
from torch.utils.flop_counter import FlopCounterMode

from benchmarks import reference
from benchmarks.contenders import TASKS, VARIANTS, Contender, reference_sizes
from tide_jax.config import Config, load_config
from tide_jax.data import describe


def matmul_rate(size: int = 2048) -> float:
    """Return the best FLOP/s of a large float32 matrix product."""
    x = torch.randn(size, size, device="cuda" if torch.cuda.is_available() else "cpu")
    times = []
    for _ in range(10):
        start = time.perf_counter()
        (x @ x)[0, 0].item()
        times.append(time.perf_counter() - start)
    return 2 * size**3 / min(times)


def model_flops(config: Config, task: str) -> float:
    """Count the reference's products and convolutions; training is taken as three passes."""
    sizes, info = reference_sizes(config), describe(config.data)
    images = torch.randn(1, info.image_size, info.image_size, info.channels)
    with FlopCounterMode(display=False) as counter, torch.no_grad():
        reference.forward(*reference.init(sizes), sizes, images)
    return counter.get_total_flops() * config.data.batch_size * (3 if task == "train" else 1)


def race(name: str, task: str, rounds: int, calls: int, rate: float) -> list[dict[str, Any]]:
    """Return a row for each variant."""
    config = load_config(name)
    contenders = {variant: Contender(variant, task, config) for variant in VARIANTS}
    times: dict[str, list[float]] = {variant: [] for variant in VARIANTS}
    for _ in range(rounds):
        for variant, contender in contenders.items():
            contender.seconds()  # A pause leaves caches cold, and memory reclaimed by the host.
            times[variant] += [contender.seconds() for _ in range(calls)]
    medians = {variant: statistics.median(seconds) for variant, seconds in times.items()}
    baseline = min(median for variant, median in medians.items() if variant != "jax")
    flops = model_flops(config, task)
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
            "matmul_share": flops / medians[variant] / rate,
        }
        for variant, contender in contenders.items()
    ]


def main() -> None:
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
            for row in race(name, task, args.rounds, args.calls, rate):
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
