"""The paper's CIFAR-10 recipe.

tide train --config=cifar10
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("mnist")
    config.data.name = "cifar10"
    config.data.batch_size = 256
    config.model.d_model = 512
    config.model.dropout = 0.0
    config.optim.lr = 1e-4
    config.optim.warmup_steps = 10_000
    config.optim.weight_decay = 1e-2
    config.train.steps = 600_000
    return config
