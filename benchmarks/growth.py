"""How a training step's time, compile time and memory grow with ticks and batch.

python -m benchmarks.growth
"""

import statistics

from benchmarks.contenders import Contender

CASES = [(50, 64, False), (500, 64, False), (500, 64, True), (50, 640, False)]


def main() -> None:
    print("| Ticks | Batch | Remat | Median s | Compile s | Peak GB |\n" + "|---" * 6 + "|")
    for ticks, batch, remat in CASES:
        options = {"model.ticks": ticks, "data.batch_size": batch, "model.remat": remat}
        contender = Contender("jax", "train", "mnist", options)
        median = statistics.median(contender.seconds() for _ in range(3))
        print(
            f"| {ticks} | {batch} | {remat} | {median:.2f} "
            f"| {contender.first_seconds - median:.0f} | {contender.finish() / 1e9:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
