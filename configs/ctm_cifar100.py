"""CTM's small-image architecture, at the neurons and optimiser of TIDE's CIFAR-100 recipe.

tide train --config=ctm_cifar100
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config, model = load_config("cifar100"), load_config("ctm_mnist").model
    model.d_model = config.model.d_model
    model.dropout = config.model.dropout
    config.model = model
    return config
