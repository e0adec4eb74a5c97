"""The TIDE of `fashion_mnist_fast`, for MNIST on a laptop.

tide train --config=mnist_fast
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("fashion_mnist_fast")
    config.data.name = "mnist"
    config.data.flip = False
    config.data.random_resized_crop = True
    config.data.min_crop_area = 0.8
    config.data.cutout = 0
    config.data.rotation = 12.0
    config.train.steps = 6500
    return config
