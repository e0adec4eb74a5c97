"""A user's program for release 0.2, which wrote format_2_arrays. It must resume that run.

That release read its one-hot labels as three outputs, and had a second spec for such pictures.
"""

import numpy as np

import tide_jax

X = np.random.default_rng(0).normal(size=(100, 4, 6, 2))
Y = np.eye(3)[X[:, 0, :3, 0].argmax(1)]
SMALL = {"model.kind": "feedforward", "model.d_attn": 2, "model.heads": 1, "model.d_head": 4}
SMALL |= {"model.backbone.stem": (2,), "model.backbone.scales": (1,), "model.backbone.grid": 1}
SMALL |= {"model.backbone.features": 4, "data.batch_size": 8, "optim.warmup_steps": 1}


def train(workdir, steps):
    config = tide_jax.config.override(tide_jax.Config(), SMALL | {"train.steps": steps})
    return tide_jax.train(config, workdir, task=tide_jax.tasks.from_arrays(train=(X, Y)))
