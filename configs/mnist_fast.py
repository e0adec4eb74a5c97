"""A narrow TIDE with every part on, for MNIST on a laptop.

tide train --config=mnist_fast
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("fashion_mnist_fast")
    config.data.name = "mnist"
    config.data.flip = False
    config.data.crop_padding = 2
    config.model.backbone.stem = (16, 16)
    config.model.backbone.grid = 5
    config.model.backbone.features = 128
    config.train.steps = 6500
    return config
