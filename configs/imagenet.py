"""The paper's ImageNet-1K recipe: 4 devices, each with 4 passes of 64 images a step.

tide train --config=imagenet --config.data.dir=DIR
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("mnist")
    config.data.name = "imagenet"
    config.data.batch_size = 1024

    model = config.model
    model.backbone.kind = "deep_hrf"
    model.backbone.dtype = "bfloat16"
    model.d_model = 4096
    model.d_attn = 1024
    model.heads = 16
    model.attention_residual = True
    model.nlm_hidden = 32
    model.d_sync = (4096, 2048, 2048)
    model.sync_decay_init = 0.5
    model.sync_clamp = 100.0
    model.d_head = 2048
    model.tbptt = 25

    config.loss.game = "residual"
    config.loss.spectral_weight = 0.1
    config.loss.curriculum_start = 10_000
    config.loss.curriculum_steps = 10_000

    config.optim.lr = 3e-4
    config.optim.warmup_steps = 10_000
    config.optim.weight_decay = 1e-2
    config.optim.accumulation = 4
    config.optim.clip = 20.0
    clip = config.optim.group_clip
    clip.backbone, clip.attention, clip.recurrent = 2.0, 2.0, 50.0
    clip.nlm, clip.sync, clip.head = 5.0, 5.0, 20.0

    config.train.steps = 100_000
    config.train.eval_every = 5000
    config.train.checkpoint_every = 500
    config.eval.batch_size = 256
    return config
