"""The paper's CIFAR-100 recipe, as in its accepted version.

tide train --config=cifar100
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("cifar10")
    config.data.name = "cifar100"
    config.model.d_model = 718
    config.data.batch_size = 64
    return config
