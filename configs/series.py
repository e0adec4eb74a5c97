"""The demo's model, for series and tables of features in files. Its length follows the set.

tide train --config=series --config.data.dir=DIR
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("demo")
    config.data.name = "series"
    config.data.batch_size = 32

    config.optim.warmup_steps = 100
    config.train.epochs = 30.0
    return config
