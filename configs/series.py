"""A small TIDE for series and tables of features in files. Its length follows the set.

tide train --config=series --config.data.dir=DIR
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("demo")
    config.data.name = "series"
    config.data.batch_size = 16

    model = config.model
    model.backbone.time_scales = 5
    model.backbone.features = 96
    model.ticks = 4
    model.tau_e, model.tau_i = 4.0, 2.0
    model.nlm_window = 4
    model.lateral_steps = 1
    model.heads = 8
    model.head_fields = 0.0
    model.dropout = 0.3

    config.loss.anytime = 1.0
    config.loss.label_smoothing = 0.1
    config.optim.lr = 3e-3
    config.optim.weight_decay = 1.0
    config.optim.warmup_steps = 100
    config.train.epochs = 30.0
    return config
