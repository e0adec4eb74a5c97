"""A narrow TIDE for a few thousand colour photographs, on a laptop. Its length follows the set.

tide train --config=photos --config.data.dir=DIR
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("cifar10_fast")
    data = config.data
    data.name = "folder"
    data.batch_size = 64
    data.image_size = 64
    data.shrink = 96
    data.random_resized_crop = True
    data.min_crop_area = 0.35
    data.crop_padding = None
    data.flip = True
    data.cutout = 0

    config.model.backbone.channels = (24, 48, 96, 128)
    config.model.backbone.poolings = 4
    config.model.d_attn = 128
    config.optim.lr = 3e-3
    config.optim.warmup_steps = 100
    config.train.epochs = 30.0
    config.train.eval_every = 250
    return config
