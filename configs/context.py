"""The circuit of `decision`, weighing the evidence which a cue points to.

tide train --config=context
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("decision")
    config.data.name = "context"
    config.train.steps = 4000
    return config
