"""The control on the demo's backbone, data and optimiser, with about as many parameters.

tide train --config=feedforward_demo
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("demo")
    config.model.kind = "feedforward"
    config.model.d_head = 120
    return config
