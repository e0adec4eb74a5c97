"""Measure the input pipeline alone.

python benchmarks/input_pipeline.py feed NAME [DIR] [--workers N]
python benchmarks/input_pipeline.py index [--files N]
"""

import argparse
import itertools
import statistics
import tempfile
import time
import tracemalloc
from pathlib import Path

from tide_jax.config.data import DataConfig
from tide_jax.data import describe, index_class_folders, open_dataset, train_batches

REPEATS = 3


def feed(config: DataConfig, steps: int) -> None:
    """Print the rate of training images, and their cost to this process, for the same batches."""
    data = open_dataset(config)
    rates, costs = [], []
    for _ in range(1 + REPEATS):
        with train_batches(data.train, data.info, config, seed=0) as batches:
            next(batches)  # Leaves out the start of the workers.
            start, cpu_start = time.perf_counter(), time.process_time()
            images = sum(len(batch.images) for batch in itertools.islice(batches, steps))
            rates.append(images / (time.perf_counter() - start))
            costs.append(1000 * (time.process_time() - cpu_start) / steps)
    for name, passes in (("first pass", slice(1)), ("later passes", slice(1, None))):
        rate, cost = statistics.median(rates[passes]), statistics.median(costs[passes])
        print(f"{name}: {rate:,.0f} images/s, {cost:.2f} ms of this process's CPU a batch")


def index(file_count: int) -> None:
    """Print the time and memory to index files named as ImageNet's. Indexing opens none."""
    wnids = describe(DataConfig(name="imagenet")).class_names
    with tempfile.TemporaryDirectory() as root:
        for label, wnid in enumerate(wnids):
            (folder := Path(root, wnid)).mkdir()
            (first := folder / f"{wnid}_10000.JPEG").touch()
            for number in range(1, len(range(label, file_count, len(wnids)))):
                (folder / f"{wnid}_{10000 + number}.JPEG").hardlink_to(first)  # Spares inodes.

        start = time.perf_counter()
        count = len(index_class_folders(root, wnids, allow_empty=False))
        seconds = time.perf_counter() - start

        tracemalloc.start()  # In a pass of its own, as it slows Python down.
        index_class_folders(root, wnids, allow_empty=False)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    print(f"{count:,} files: {seconds:.1f} s, peak {peak / 1e6:.0f} MB ({peak / count:.0f} B each)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    feeding = commands.add_parser("feed", help=feed.__doc__)
    feeding.add_argument("name")
    feeding.add_argument("dir", nargs="?", default="")
    feeding.add_argument("--workers", type=int)
    feeding.add_argument("--steps", type=int, default=100)
    indexing = commands.add_parser("index", help=index.__doc__)
    indexing.add_argument("--files", type=int, default=1_281_167)
    args = parser.parse_args()
    if args.command == "feed":
        feed(DataConfig(name=args.name, dir=args.dir, workers=args.workers), args.steps)
    else:
        index(args.files)


if __name__ == "__main__":
    main()
