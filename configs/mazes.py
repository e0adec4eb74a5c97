"""Routes through mazes of 11×11 pixels.

tide train --config=mazes
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("parity")
    config.data.name = "mazes"

    model = config.model
    model.backbone.kind = "compact_hrf"
    model.backbone.channels = (32, 48, 48)
    model.backbone.poolings = 1
    model.d_attn = 96
    model.attention_residual = False
    model.head_fields = 0.0
    model.query_init_scale = 1.0
    model.d_sync = (64, 32, 16)
    model.sync_pairs = (128, 48, 16)
    model.d_mem = 64
    model.d_head = 128

    config.loss.anytime = 0.5
    config.loss.lookahead = 4
    config.loss.pace = 3.5
    config.train.steps = 6000
    config.train.eval_every = 500
    return config
