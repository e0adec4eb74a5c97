"""A row of circuits that learns the running parity of 32 bits, and gives that of thousands.

tide train --config=sheet_parity

It takes half a minute of one core; docs/sheet.md has the scores.
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("sheet_mazes")
    config.data.name = "sheet_parity"
    config.data.bits = 32
    config.data.batch_size = 32
    config.model.sheet.lifetime = 0.5
    config.model.sheet.settle_weight = 1.0
    config.train.steps = 3000
    config.train.attempt_steps = 0
    config.train.eval_every = 1000
    return config
