"""Write tests/workdir/format_N, a tiny run that every later version must open, and its logits.

Run it once when the workdir format gets a new version, and keep the earlier ones.

python scripts/make_stored_workdir.py
"""

import shutil
from pathlib import Path

import numpy as np

from tide_jax.config import Config, override
from tide_jax.run import load
from tide_jax.training import train
from tide_jax.workdir import FORMAT_VERSION

TINY = {
    "model.backbone.stem": (4,),
    "model.backbone.scales": (1, 2),
    "model.backbone.grid": 4,
    "model.backbone.features": 16,
    "model.ticks": 4,
    "model.d_model": 20,
    "model.d_attn": 16,
    "model.heads": 2,
    "model.nlm_window": 3,
    "model.nlm_hidden": 2,
    "model.lateral_steps": 1,
    "model.d_sync": (12, 8, 4),
    "model.d_mem": 8,
    "model.d_head": 16,
    "data.name": "demo",
    "data.batch_size": 16,
    "optim.lr": 1e-2,
    "optim.warmup_steps": 5,
    "train.steps": 40,
    "train.eval_examples": 128,
}


def main() -> None:
    folder = Path(__file__).parents[1] / "tests" / "workdir" / f"format_{FORMAT_VERSION}"
    shutil.rmtree(folder, ignore_errors=True)
    train(override(Config(), TINY), folder)
    shutil.rmtree(folder / "tensorboard")  # Its file name holds the machine's.
    (folder / ".lock").unlink(missing_ok=True)
    images = np.random.default_rng(0).integers(0, 256, (4, 28, 28, 1), np.uint8)
    np.savez(folder.with_suffix(".npz"), images=images, logits=load(folder).predict(images).logits)


if __name__ == "__main__":
    main()
