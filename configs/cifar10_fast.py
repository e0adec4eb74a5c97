"""A narrow TIDE with every part on and a small Deep-HRF backbone, for CIFAR-10 on a laptop.

tide train --config=cifar10_fast
"""

from tide_jax.config import Config, load_config


def get_config() -> Config:
    config = load_config("fashion_mnist_fast")
    config.data.name = "cifar10"
    config.data.batch_size = 128
    config.model.backbone.kind = "deep_hrf"
    config.model.backbone.widths = (64, 96, 128, 128)
    config.model.backbone.depths = (1, 1, 1, 1)
    config.model.d_attn = 128
    config.model.heads = 8
    config.optim.lr = 1e-3
    config.optim.backbone_lr_scale = 4.0
    config.train.steps = 11_000
    return config
