"""A narrow TIDE with every part on and a compact backbone, for CIFAR-10 on a laptop.

tide train --config=cifar10_fast
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("cifar10")
    config.data.batch_size = 192
    config.data.crop_padding = 4
    config.data.cutout = 10

    model = config.model
    model.backbone.kind = "compact_hrf"
    model.backbone.channels = (64, 128, 256)
    model.backbone.positions = False
    model.backbone.standardise = True
    model.ticks = 4
    model.dropout_masks = "per_example"  # This matters only if you turn dropout on.
    model.d_model = 128
    model.tau_e, model.tau_i = 4.0, 2.0
    model.d_attn = 256
    model.heads = 4
    model.head_fields = 1.0
    model.query_init_scale = 0.1
    model.nlm_window = 4
    model.lateral_steps = 1
    model.d_sync = (128, 64, 32)
    model.sync_pairs = (256, 96, 32)
    model.d_mem = 64
    model.d_head = 128

    config.loss.anytime = 1.0
    config.loss.label_smoothing = 0.1
    config.loss.curriculum_start = 50
    config.loss.curriculum_steps = 250
    config.optim.kind = "muon"
    config.optim.lr = 8e-3
    config.optim.betas = (0.9, 0.99)
    config.optim.warmup_steps = 40
    config.optim.weight_decay = 0.1
    config.train.steps = 8000
    config.train.eval_every = 1000
    config.train.checkpoint_every = 250
    return config
