"""Measure the time and memory of reading series from text files, and at ten times the size.

python -m benchmarks.series_files
"""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas  # noqa: F401  So that importing it is not timed.

from tide_jax.config.data import DataConfig
from tide_jax.tasks.opening import open_task

SIZES = ((1000, 100), (10_000, 100), (1000, 1000))
"""Examples, and the steps of each."""
FORMS = ("rows.ts", "rows.tsv", "steps.csv")


def lines(form: str, series: np.ndarray) -> Iterator[str]:
    """Write series of one feature, with two classes, in one of the `FORMS`."""
    yield {"rows.ts": "@classLabel true 0 1\n@data", "steps.csv": "id,time,x,label"}.get(form, "")
    for number, steps in enumerate(series.astype(str).tolist()):
        if form == "rows.ts":
            yield f"{','.join(steps)}:{number % 2}"
        elif form == "rows.tsv":
            yield "\t".join([str(number % 2), *steps])
        else:
            yield from (f"{number},{step},{x},{number % 2}" for step, x in enumerate(steps))


def read(path: Path) -> str:
    """Return the CPU time of opening a file, and what that adds to the process's peak memory."""

    def peak() -> float:
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1000

    before, start = peak(), time.process_time()
    open_task(DataConfig(name="series", dir=str(path)))
    return f"{time.process_time() - start:.2f} s, {peak() - before:.0f} MB"


def main() -> None:
    spawn = multiprocessing.get_context("spawn")
    print(f"| Form | {' | '.join(f'{x:,} series of {y:,} steps' for x, y in SIZES)} |")
    print("|---" * (1 + len(SIZES)) + "|")
    for form in FORMS:
        costs = []
        for size in SIZES:
            with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, spawn) as process:
                path = Path(folder, f"train_{form}")
                series = np.random.default_rng(0).normal(size=size).round(4)
                path.write_text("\n".join(lines(form, series)))
                costs.append(process.submit(read, path).result())
        print(f"| {form} | {' | '.join(costs)} |", flush=True)


if __name__ == "__main__":
    main()
