"""The program that wrote format_3_table under release 0.3, which read this table in its own way.

It took PatientID and -9999 for measurements, left out the sex, and told Ill from ill.
"""

from pathlib import Path

import numpy as np

import tide_jax
from tide_jax.config import load_config, override

SMALL = {"optim.warmup_steps": 1, "data.batch_size": 4, "model.d_model": 10, "model.ticks": 2}
SMALL |= {"model.nlm": False, "model.memory": "off", "model.lateral_steps": 0, "model.d_head": 8}
SMALL |= {"model.backbone.features": 8, "model.d_attn": 8, "model.heads": 2}
SMALL |= {"model.d_sync": (4, 4, 4), "data.dir": "table.csv"}


def train(folder, steps):
    rows = [
        f"{i},{i + 5},{a:.3f},{'mf'[i % 3 > 0]},{b if i % 9 else -9999:.2f},{label}"
        for i, (a, b) in enumerate(np.random.default_rng(0).normal(size=(60, 2)))
        for label in [["Ill", "ill", "well", "NA"][i % 4]]
    ]
    Path("table.csv").write_text("\n".join(["id,PatientID,a,sex,b,label", *rows]))
    return tide_jax.train(override(load_config("series"), SMALL | {"train.steps": steps}), folder)
