"""A narrow TIDE with every part on, for Fashion-MNIST on a laptop.

tide train --config=fashion_mnist_fast
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("fashion_mnist")
    config.data.flip = True

    model = config.model
    model.backbone.stem = (32, 16)
    model.backbone.grid = 7
    model.backbone.features = 96
    model.ticks = 4
    model.dropout = 0.0
    model.d_model = 128
    model.d_attn = 256
    model.heads = 32
    model.nlm_window = 8
    model.lateral_steps = 1
    model.d_sync = (128, 64, 32)
    model.d_mem = 64
    model.d_head = 128

    config.loss.anytime = 1.0
    config.loss.label_smoothing = 0.05
    config.loss.curriculum_start = 100
    config.loss.curriculum_steps = 500
    config.optim.lr = 7e-4
    # The core learns worse at the rate that suits the backbone.
    config.optim.backbone_lr_scale = 8.0
    config.optim.warmup_steps = 100
    config.optim.weight_decay = 0.05
    config.optim.betas = (0.9, 0.99)
    config.optim.ema = 0.995
    config.train.steps = 10_500
    config.train.eval_every = 1500
    config.train.checkpoint_every = 1500
    return config
