"""The memory of a `recorded` fit, as a recording grows longer and has more neurons.

python -m benchmarks.long_recording --neurons 1000 --minutes 60

The recording is a memory map of counts in bins of 20 ms, cut into windows of 100 bins.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import tide_jax


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--neurons", type=int, default=1000)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--steps", type=int, default=3)
    args = parser.parse_args()
    random, bins = np.random.default_rng(0), 3000 * args.minutes
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "counts")).open("wb") as file:
            for _ in range(args.minutes):
                (random.random((3000, args.neurons), "f") < 0.1).astype("f4").tofile(file)
        start, counts = time.perf_counter(), np.memmap(path, "f4", "r", shape=(bins, args.neurons))
        types = np.where(np.arange(args.neurons) % 5, "E", "I")
        inputs = random.normal(size=(bins, 2))
        task = tide_jax.tasks.from_spikes((counts, inputs), cell_types=types, window=100)
        changes = {"train.steps": args.steps, "train.log_every": 1, "train.monitor_every": 0}
        config = tide_jax.config.override(tide_jax.load_config("recorded"), changes)
        tide_jax.train(config, Path(folder, "run"), task=task)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"{counts.nbytes / 1e9:.2f} GB of counts: {peak:.2f} GB, "
        f"{time.perf_counter() - start:.0f} s"
    )


if __name__ == "__main__":
    main()
