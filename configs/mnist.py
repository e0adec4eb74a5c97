"""The paper's MNIST recipe, which is every option's default.

tide train --config=mnist
"""

from tide_jax.config import Config


def get_config() -> Config:
    return Config()
