"""Measure the peak memory of what must not grow: with a memory-mapped file, and with the ticks.

python -m benchmarks.memory [FOLDER_WITH_ROOM_FOR_4_GB]
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import tide_jax

_STEPS, _FEATURES = 1000, 10


def write_series(folder: Path, count: int) -> None:
    """Write series of 40 kB each."""
    shape, random = (count, _STEPS, _FEATURES), np.random.default_rng(0)
    series = np.lib.format.open_memmap(folder / "x.npy", "w+", np.float32, shape)
    for first in range(0, count, 1000):
        random.random(dtype=np.float32, out=series[first : first + 1000])
    series.flush()


def make_task(folder: Path, count: int) -> Any:
    """Open those as a task."""
    series = np.load(folder / "x.npy", mmap_mode="r")
    return tide_jax.tasks.from_arrays(train=(series, np.arange(count) % 2))


def train_on(folder: Path, count: int) -> None:
    """Make the task, train the control on it for 100 steps, and score the held-out tenth."""
    changes = {"train.steps": 100, "data.batch_size": 16, "model.backbone.features": 8}
    config = tide_jax.config.override(tide_jax.load_config("feedforward_demo"), changes)
    tide_jax.train(config, folder / f"run-{count}", task=make_task(folder, count))


def run_for(folder: Path, ticks: int) -> None:
    """Run the shipped parity model on 32 strings."""
    bits = np.random.default_rng(0).integers(2, size=(32, 16))
    tide_jax.load_pretrained(folder / "parity", name="parity").predict(bits, ticks=ticks)


def _measured(job: Callable[[Path, int], object], folder: Path, size: int) -> tuple[float, float]:
    start = time.process_time()
    job(folder, size)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, time.process_time() - start


def in_a_new_process(job: Callable[[Path, int], object], folder: Path, size: int) -> str:
    """Return a job's peak of resident memory, which counts a file's mapped pages, and its time."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return "{:,.0f} | {:.0f}".format(*pool.apply(_measured, (job, folder, size)))


def main() -> None:
    print("| Job | Size | Peak MB | CPU seconds |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as name:
        folder = Path(name)
        for count in (10_000, 100_000):
            in_a_new_process(write_series, folder, count)
            for job in (make_task, train_on):
                figures = in_a_new_process(job, folder, count)
                print(f"| {job.__name__} | {count * 0.04:,.0f} MB | {figures} |", flush=True)
        for ticks in (1000, 100_000):
            print(f"| run_for | {ticks:,} ticks | {in_a_new_process(run_for, folder, ticks)} |")


if __name__ == "__main__":
    main()
