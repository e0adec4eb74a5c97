"""Time the reading of series from text files, and at ten times the size.

python -m benchmarks.series_files
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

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


def main() -> None:
    print(f"| CPU seconds | {' | '.join(f'{x:,} series of {y:,} steps' for x, y in SIZES)} |")
    print("|---" * (1 + len(SIZES)) + "|")
    for form in FORMS:
        seconds = []
        for size in SIZES:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"train_{form}")
                series = np.random.default_rng(0).normal(size=size).round(4)
                path.write_text("\n".join(lines(form, series)))
                start = time.process_time()
                open_task(DataConfig(name="series", dir=str(path)))
                seconds.append(f"{time.process_time() - start:.2f}")
        print(f"| {form} | {' | '.join(seconds)} |", flush=True)


if __name__ == "__main__":
    main()
