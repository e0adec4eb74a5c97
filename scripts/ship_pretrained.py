"""Store a finished `fashion_mnist_fast` run in the package, without its optimiser's state.

python scripts/ship_pretrained.py runs/fashion_mnist_fast
"""

import contextlib
import shutil
import sys

import jax

from tide_jax.pretrained import SHIPPED
from tide_jax.run import load
from tide_jax.workdir import Workdir
from tide_jax.workdir.saver import Saver


def main() -> None:
    # The demo's test images are in the package, so a report needs no download.
    run = load(sys.argv[1], overrides={"data.name": "demo", "data.dir": ""})
    shutil.rmtree(SHIPPED, ignore_errors=True)
    SHIPPED.mkdir()
    shipped = Workdir(SHIPPED)
    shipped.describe(run.config, run.info)
    for row in run.workdir.read_metrics():
        shipped.append_metrics(row)
    with contextlib.closing(Saver(shipped.checkpoints, keep=1)) as saver:
        notes = run.workdir.checkpoints.notes(run.step)
        saver.save(
            run.step, {"variables": jax.device_get(run.variables)}, {"score": notes["score"]}
        )


if __name__ == "__main__":
    main()
