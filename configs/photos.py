"""A narrow TIDE for a few thousand colour photographs, on a laptop. Its length follows the set.

tide train --config=photos --config.data.dir=DIR
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("cifar10")
    data = config.data
    data.name = "folder"
    data.batch_size = 64
    data.image_size = 64
    data.shrink = 96
    data.random_resized_crop = True
    data.min_crop_area = 0.35
    data.flip = True

    model = config.model
    model.backbone.kind = "compact_hrf"
    model.backbone.channels = (24, 48, 96, 128)
    model.backbone.poolings = 4
    model.backbone.positions = False
    model.backbone.standardise = True
    model.ticks = 4
    model.d_model = 128
    model.tau_e, model.tau_i = 4.0, 2.0
    model.d_attn = 128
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
    config.optim.lr = 3e-3
    config.optim.betas = (0.9, 0.99)
    config.optim.warmup_steps = 100
    config.optim.weight_decay = 0.1
    config.train.epochs = 30.0
    config.train.eval_every = 250
    config.train.checkpoint_every = 250
    return config
