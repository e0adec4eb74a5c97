"""The TIDE of `cifar10_fast`, for CIFAR-100 on a laptop.

tide train --config=cifar100_fast
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("cifar10_fast")
    config.data.name = "cifar100"
    config.data.crop_padding = 2
    config.data.cutout = 0
    config.train.steps = 3000
    return config
