"""Time a model with and without the kernels that are tuned for CPUs. It needs no PyTorch.

python -m benchmarks.tuning [--config mnist] [--calls 3]
"""

import argparse
import statistics

from benchmarks.contenders import TASKS, Contender


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config", default="mnist")
    parser.add_argument("--calls", type=int, default=3, help="timed calls")
    args = parser.parse_args()
    print("| Task | model.tuned | Median s | Peak GB |\n|---|---|---|---|")
    for task in TASKS:
        for tuned in (True, False):
            contender = Contender("jax", task, args.config, {"model.tuned": tuned})
            seconds = statistics.median(contender.seconds() for _ in range(args.calls))
            peak = contender.finish() / 1e9
            print(f"| {task} | {str(tuned).lower()} | {seconds:.3f} | {peak:.2f} |", flush=True)


if __name__ == "__main__":
    main()
