"""A narrow TIDE for a few thousand colour photographs, on a laptop. Its length follows the set.

tide train --config=photos --config.data.dir=DIR
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("cifar10_fast")
    data = config.data
    data.name = "folder"
    data.batch_size = 32
    data.image_size = 64
    data.shrink = 96
    data.random_resized_crop = True
    data.min_crop_area = 0.35
    data.flip = True

    config.model.backbone.widths = (48, 64, 128, 128)
    config.optim.ema = 0.99
    config.train.epochs = 40.0
    config.train.eval_every = 500
    config.train.checkpoint_every = 500
    return config
