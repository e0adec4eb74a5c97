"""A small TIDE on the Fashion-MNIST sample in the package. It needs no network.

tide train --config=demo
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("paper_small")

    model = config.model
    model.backbone.positions = False
    model.dropout = 0.0
    model.d_attn = 128
    model.heads = 16
    model.head_fields = 0.5
    model.query_init_scale = 0.1
    model.lateral_steps = 2

    config.optim.kind = "muon"
    config.optim.lr = 5e-3
    config.optim.betas = (0.9, 0.99)
    config.optim.weight_decay = 0.1
    config.train.steps = 600
    return config
