"""Measure the input pipeline alone.

python benchmarks/input_pipeline.py feed NAME [DIR] [--workers N]
python benchmarks/input_pipeline.py index [--files N] [--form folders|table|archive]
"""

import argparse
import itertools
import os
import statistics
import tempfile
import time
import tracemalloc
import zipfile
from pathlib import Path

from tide_jax.config.data import DataConfig
from tide_jax.data import describe, train_batches
from tide_jax.data.sets.locating import locate
from tide_jax.tasks import open_dataset

REPEATS = 3


def feed(config: DataConfig, steps: int) -> None:
    """Print the rate of training images, and their cost to this process, for the same batches."""
    data = open_dataset(config)
    assert data.train is not None
    rates, costs = [], []
    for _ in range(1 + REPEATS):
        with train_batches(data.train, data.info, config, seed=0) as batches:
            next(batches)  # Leaves out the start of the workers.
            start, cpu_start = time.perf_counter(), time.process_time()
            images = sum(len(batch.inputs) for batch in itertools.islice(batches, steps))
            rates.append(images / (time.perf_counter() - start))
            costs.append(1000 * (time.process_time() - cpu_start) / steps)
    for name, passes in (("first pass", slice(1)), ("later passes", slice(1, None))):
        rate, cost = statistics.median(rates[passes]), statistics.median(costs[passes])
        print(f"{name}: {rate:,.0f} images/s, {cost:.2f} ms of this process's CPU a batch")


def index(file_count: int, form: str = "folders") -> None:
    """Print the time and memory to index files named as ImageNet's. Indexing decodes none."""
    with tempfile.TemporaryDirectory() as scratch:
        config = DataConfig(name="folder", dir=str(_write_set(Path(scratch), file_count, form)))

        def count_files(cache: str) -> int:
            os.environ["TIDE_DATA_DIR"] = str(Path(scratch, cache))  # So each pass unpacks.
            stored = locate(config)
            return len(stored.train(stored.class_names)) if stored.train else 0

        start = time.perf_counter()
        count = count_files("timed")
        seconds = time.perf_counter() - start

        tracemalloc.start()  # In a pass of its own, as it slows Python down.
        count_files("traced")
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    print(f"{count:,} files: {seconds:.1f} s, peak {peak / 1e6:.0f} MB ({peak / count:.0f} B each)")


def _write_set(scratch: Path, file_count: int, form: str) -> Path:
    wnids, root = describe(DataConfig(name="imagenet")).class_names, scratch / "set"
    labels = {f"{number:07}.JPEG": wnids[number % len(wnids)] for number in range(file_count)}
    if form == "archive":
        with zipfile.ZipFile(scratch / "set.zip", "w") as archive:
            for name, wnid in labels.items():
                archive.writestr(f"{wnid}/{name}", b"")
        return scratch / "set.zip"
    for name, wnid in labels.items():
        folder = root / (wnid if form == "folders" else "images")
        if not (first := scratch / wnid).exists():
            folder.mkdir(parents=True, exist_ok=True)
            first.touch()
        (folder / name).hardlink_to(first)  # Spares inodes.
    if form == "table":
        rows = (f"{Path(name).stem},{wnid}\n" for name, wnid in labels.items())
        (root / "labels.csv").write_text("id,label\n" + "".join(rows))
    return root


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
    indexing.add_argument("--form", choices=("folders", "table", "archive"), default="folders")
    args = parser.parse_args()
    if args.command == "feed":
        feed(DataConfig(name=args.name, dir=args.dir, workers=args.workers), args.steps)
    else:
        index(args.files, args.form)


if __name__ == "__main__":
    main()
