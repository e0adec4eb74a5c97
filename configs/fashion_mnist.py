"""The paper's Fashion-MNIST recipe.

tide train --config=fashion_mnist
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("mnist")
    config.data.name = "fashion_mnist"
    return config
