"""CTM's small-image architecture, at the neurons and optimiser of TIDE's Fashion-MNIST recipe.

tide train --config=ctm_fashion_mnist
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config, model = load_config("fashion_mnist"), load_config("ctm_mnist").model
    model.d_model = config.model.d_model
    model.dropout = config.model.dropout
    config.model = model
    return config
