"""The running parity of 16 bits, which takes ticks.

tide train --config=parity
"""

from tide_jax.config import Config


def get_config() -> Config:
    config = Config()
    config.data.name = "parity"

    model = config.model
    model.backbone.features = 16
    model.ticks = 10
    model.dropout = 0.0
    model.d_model = 128
    model.tau_e, model.tau_i = 2.0, 1.0
    model.d_attn = 64
    model.heads = 4
    model.attention_residual = True  # So z, which holds products, feeds the circuit.
    model.head_fields = 0.5
    model.query_init_scale = 0.1
    model.nlm_window = 2
    model.nlm_hidden = 2
    model.lateral_steps = 1
    model.d_sync = (96, 48, 16)
    model.sync_pairs = (256, 96, 32)
    model.sync_decay_spread = 3.0
    model.d_mem = 32
    model.d_head = 64

    config.loss.anytime = 0.7
    config.loss.lookahead = 2
    config.loss.pace = 2.0
    config.loss.curriculum_start = 100
    config.loss.curriculum_steps = 500
    config.optim.kind = "muon"
    config.optim.lr = 3e-3
    config.optim.warmup_steps = 100
    config.optim.weight_decay = 0.01
    config.optim.betas = (0.9, 0.99)
    config.train.steps = 8000
    config.train.log_every = 100
    config.train.eval_every = 1000
    return config
