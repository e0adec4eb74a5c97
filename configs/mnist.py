"""The paper's MNIST recipe. Apart from the dropout masks, it is every option's default.

tide train --config=mnist
"""

from tide_jax.config import Config


def get_config() -> Config:
    config = Config()
    config.model.dropout_masks = "per_tick"  # As PyTorch's dropout draws them.
    return config
