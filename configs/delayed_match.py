"""The circuit of `decision`, holding a direction in mind, to compare it with another.

tide train --config=delayed_match
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("decision")
    config.data.name = "delayed_match"
    config.train.steps = 6000
    return config
