"""CTM's small-image architecture, at the neurons and optimiser of TIDE's Fashion-MNIST recipe.

tide train --config=ctm_fashion_mnist
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("ctm_mnist")
    config.data.name = "fashion_mnist"
    return config
