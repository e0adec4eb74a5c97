"""Store a finished run in the package, without its optimiser's state.

python scripts/ship_pretrained.py WORKDIR NAME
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
    source, folder = sys.argv[1], SHIPPED.with_name(sys.argv[2])
    if folder == SHIPPED:
        sys.exit("Programs rely on the weights of the model that is opened without a name.")
    run = load(source, overrides={"data.dir": ""})
    if run.step != run.config.train.steps:
        sys.exit(f"{source} has not finished.")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    shipped = Workdir(folder)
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
