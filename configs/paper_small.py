"""The paper's model in miniature, on the Fashion-MNIST sample in the package.

tide train --config=paper_small
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("fashion_mnist")
    config.data.name = "demo"

    model = config.model
    model.backbone.stem = (16, 8)
    model.backbone.features = 64
    model.ticks = 10
    model.dropout_masks = "per_example"
    model.d_model = 64
    model.d_attn = 64
    model.heads = 4
    model.nlm_window = 8
    model.d_sync = (64, 32, 16)
    model.d_mem = 64
    model.d_head = 64

    config.loss.anytime = 0.5
    config.loss.curriculum_start = 100
    config.loss.curriculum_steps = 400
    config.optim.lr = 3e-3
    config.optim.warmup_steps = 20
    config.train.steps = 800
    config.train.eval_every = 200
    config.train.checkpoint_every = 200
    return config
